package cli

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/config"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/input"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/schema"
)

func (a *app) submitCommand() *cobra.Command {
	var (
		f          submitFlags
		wait       bool
		waiting    waitFlags
		submission schema.Submission
		file       fileFlags
		trace      traceFlags
	)
	cmd := a.withClient(&cobra.Command{
		Use:   "submit TYPE [ARGS]",
		Short: "Submit a task and print its id, or wait for its result",
		Long: `Submit a task and print its id or, with --wait, its result.

ARGS is any JSON value, or - to read it from standard input. It defaults to null.

With --file, submit a task for each record of a file of JSON Lines, a JSON array,
CSV or text. The records are the args of TYPE or, without a TYPE, whole submissions.`,
		Example: `  taskweir submit demo.echo '{"hello": "world"}' --wait
  taskweir submit report.build --id report-7 --delay 1h30m
  taskweir submit model.train --requires gpu=true --requires 'memory>=16GiB'
  echo '[{"ms": 100}, {"ms": 200}]' | taskweir submit demo.sleep - --each --wait
  taskweir submit --file tasks.jsonl`,
		PreRunE: func(cmd *cobra.Command, args []string) (err error) {
			if cmd.Flags().Changed("id") && f.fields.ID == "" {
				// A generated id would silently lose the protection against duplicates.
				return errors.New("--id must not be empty")
			}
			if file.name != "" {
				return file.check(&f, args)
			}
			submission, err = f.build(cmd.Context(), args, a.stdin)
			return err
		},
	}, a.traced(&trace, "taskweir submit", func(ctx context.Context, c *client.Client, _ []string) error {
		if file.name != "" {
			return a.submitFile(ctx, file, &fileSubmitter{client: c, shared: f.fields, wait: wait}, waiting)
		}
		return a.submitOne(ctx, c, submission, wait, a.wait, waiting)
	}))
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if file.name != "" && len(args) == 0 {
			return nil
		}
		return argsOfUse(cmd, args)
	}
	f.register(cmd.Flags())
	file.register(cmd.Flags())
	trace.register(cmd.Flags())
	cmd.Flags().BoolVar(&wait, "wait", false, "wait for the task to finish, and print its result")
	waiting.register(cmd.Flags())
	a.registerRaw(cmd.Flags())
	return withDryRun(cmd, func(ctx context.Context, _ []string) error {
		if file.name != "" {
			return a.showFile(ctx, file.name, file.options, f.fields)
		}
		return a.showSubmission(submission)
	})
}

// fileFlags are those of submit --file.
type fileFlags struct {
	name    string
	options input.Options
}

func (f *fileFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.name, "file", "", "submit a task for each record of this `file`; - is standard input")
	registerInput(flags, &f.options)
}

// check also settles what the records are: args if there is a TYPE, else submissions.
func (f *fileFlags) check(task *submitFlags, args []string) error {
	if len(args) > 1 || task.each || task.fields.ID != "" {
		return errors.New("--file excludes ARGS, --each and --id")
	}
	if len(args) == 0 {
		f.options.Fields = submissionKinds
		return f.options.Validate()
	}
	task.fields.Type = args[0]
	return cmp.Or(task.fields.Validate(), f.options.Validate())
}

func (a *app) submitFile(ctx context.Context, f fileFlags, s *fileSubmitter, waiting waitFlags) error {
	if s.wait && waiting.timeout != 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, waiting.timeout)
		defer cancel()
	}
	return a.withFile(ctx, f.name, f.options, func(run *fileRun) error {
		s.run = run
		return s.submit(ctx)
	})
}

// submitFlags hold a flag for each field of a submission.
type submitFlags struct {
	fields schema.Submission
	each   bool
}

func (f *submitFlags) register(flags *pflag.FlagSet) {
	s := &f.fields
	flags.BoolVar(&f.each, "each", false, "make a group, with one task for each value of the array ARGS")
	flags.StringVar(&s.ID, "id", "", "the task's `id`; submitting a stored id again runs nothing (default made up)")
	flags.StringVar(&s.ReplyTo, "reply-to", "", "the NATS `subject` that gets the task's events")
	flags.StringVar((*string)(&s.Events), "events", string(schema.EventsAll), "the `events` that --reply-to gets: all or final")
	f.registerShared(flags)
}

// registerShared registers the flags that map has too.
func (f *submitFlags) registerShared(flags *pflag.FlagSet) {
	s := &f.fields
	s.Priority = flags.Int("priority", schema.DefaultPriority, "0 to 9, higher first")
	flags.StringVar(&s.Key, "key", "", "the `key` that the task belongs to, such as a tenant")
	flags.StringVar(&s.Job, "job", "", "the `name` of a job, to list related tasks by")
	flags.Var(newRequiresValue(&s.Requires), "requires", "a label that the worker must have, as `LABEL=VALUE`, or with <, <=, > or >= a number (repeatable)")
	flags.StringVar(&s.Env, "env", "", "the `environment` that a host loads for the task (default the type's own)")
	flags.Var(config.AnyDuration(&s.Delay, 0), "delay", "start no sooner than this long from now")
	flags.TimeVar(&s.RunAt, "run-at", time.Time{}, []string{time.RFC3339}, "start no sooner than this RFC 3339 time")
	flags.Var(config.AnyDuration(&s.Timeout, 0), "timeout", "the time limit of each attempt (default none)")
	flags.Var(config.Count(&s.MaxAttempts, schema.DefaultMaxAttempts), "max-attempts", "how many attempts the task gets")
	s.Backoff = new(schema.Duration)
	flags.Var(config.AnyDuration(s.Backoff, schema.DefaultBackoff), "backoff", "the wait after the first failed attempt; it doubles with each further one")
}

// build returns the valid submission that the flags and TYPE [ARGS] describe.
func (f *submitFlags) build(ctx context.Context, args []string, stdin io.Reader) (s schema.Submission, err error) {
	s = f.fields
	s.Type = args[0]
	if len(args) > 1 {
		if s.Args, err = readArgs(ctx, args[1], stdin); err != nil {
			return s, err
		}
	}
	if f.each {
		if codec.Unmarshal(s.Args, &s.Each) != nil || s.Each == nil {
			return s, errors.New("--each needs ARGS to be a JSON array")
		}
		s.Args = nil
	}
	return s, s.Validate()
}

func readArgs(ctx context.Context, arg string, stdin io.Reader) (value json.RawMessage, err error) {
	text := []byte(arg)
	if arg == "-" {
		text, err = interruptible(ctx, func() ([]byte, error) { return input.ReadText(stdin, "") })
		if len(text) > schema.MaxValueBytes || errors.Is(err, input.ErrFileTooLarge) {
			return nil, schema.Errorf(schema.CodeTooLarge, "ARGS has more than %d bytes", schema.MaxValueBytes)
		} else if err != nil {
			return nil, fmt.Errorf("ARGS: %w", err)
		}
	}
	if err := codec.UnmarshalStrict(bytes.TrimPrefix(text, []byte("\ufeff")), &value); err != nil {
		hint := `text needs quotes of its own, as in '"hello"'`
		if bytes.HasPrefix(text, []byte("{")) {
			hint = `names and text need double quotes, as in '{"size": "large"}'`
		}
		return nil, fmt.Errorf("ARGS: %w (%s)", err, hint)
	}
	return value, nil
}

// interruptible calls read, and returns early if ctx ends. A read from a terminal cannot be
// interrupted, so its goroutine then stays until the process exits.
func interruptible[T any](ctx context.Context, read func() (T, error)) (zero T, _ error) {
	var value T
	done := make(chan error, 1)
	go func() {
		var err error
		value, err = read()
		done <- err
	}()
	select {
	case <-ctx.Done():
		return zero, ctx.Err()
	case err := <-done:
		return value, err
	}
}
