package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/taskweir/taskweir/cmd/taskweir/internal/input"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/output"
	"github.com/taskweir/taskweir/schema"
)

// withDryRun adds --dry-run to a complete command. With that flag, show runs in its place, and nothing connects.
func withDryRun(cmd *cobra.Command, show func(ctx context.Context, args []string) error) *cobra.Command {
	dry := cmd.Flags().Bool("dry-run", false, "print what would be submitted, and submit nothing; needs no server")
	run := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *dry {
			return show(cmd.Context(), args)
		}
		return run(cmd, args)
	}
	return cmd
}

// withoutDefaults clears the fields that say no more than their absence.
func withoutDefaults(s schema.Submission) schema.Submission {
	if s.Priority != nil && *s.Priority == schema.DefaultPriority {
		s.Priority = nil
	}
	if s.Backoff != nil && *s.Backoff == schema.DefaultBackoff {
		s.Backoff = nil
	}
	if s.MaxAttempts == schema.DefaultMaxAttempts {
		s.MaxAttempts = 0
	}
	if s.Events == schema.EventsAll {
		s.Events = ""
	}
	return s
}

func (a *app) showSubmission(s schema.Submission) error {
	return output.Value(a.print, withoutDefaults(s))
}

// showFile prints the submission that each record of a file would become.
func (a *app) showFile(ctx context.Context, name string, options input.Options, shared schema.Submission) error {
	return a.withFile(ctx, name, options, func(run *fileRun) error {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		for records := run.readAhead(ctx); ; {
			select {
			case <-ctx.Done():
				return ctx.Err()
			case record, open := <-records:
				if !open {
					return ctx.Err()
				}
				line := lineReport{Line: record.Line}
				submission, failure := submissionOf(record, shared)
				if failure == nil {
					line.Submission = new(withoutDefaults(submission))
				}
				if err := run.report(line, failure); err != nil {
					return err
				}
			}
		}
	})
}
