package cli

import (
	"context"
	"encoding/json"
	"time"

	"github.com/spf13/cobra"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/config"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/explain"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/input"
	"github.com/taskweir/taskweir/schema"
)

func (a *app) mapCommand() *cobra.Command {
	var f mapFlags
	cmd := a.withClient(&cobra.Command{
		Use:   "map TYPE FILE",
		Short: "Run a task for each record of a file, and print the results",
		Long: `Run a task for each record of a file, and print the results as they come.

FILE holds the args as JSON Lines, a JSON array, CSV with a header or, with --format
lines, text; - is standard input. It may be endless. An interrupt or a closed output
cancels the tasks that have not finished.

The exit status is 1 if a record was bad, else 3 if a task did not complete.`,
		Example: `  seq 1000 | taskweir map demo.echo - --ordered
  taskweir map image.resize images.csv --json > results.jsonl
  taskweir map page.title urls.txt --format lines --raw`,
		PreRunE: func(_ *cobra.Command, args []string) error {
			f.task.fields.Type = args[0]
			if err := f.task.fields.Validate(); err != nil {
				return err
			}
			return f.file.Validate()
		},
	}, func(ctx context.Context, c *client.Client, args []string) error {
		return a.withFile(ctx, args[1], f.file, func(run *fileRun) error { return f.run(ctx, c, run) })
	})
	f.task.registerShared(cmd.Flags())
	registerInput(cmd.Flags(), &f.file)
	cmd.Flags().Var(config.Count(&f.window, client.DefaultWindow), "window", "the most records that are read and not yet printed")
	cmd.Flags().BoolVar(&f.ordered, "ordered", false, "print the results in the order of the records")
	a.registerRaw(cmd.Flags())
	return withDryRun(cmd, func(ctx context.Context, args []string) error {
		return a.showFile(ctx, args[1], f.file, f.task.fields)
	})
}

type mapFlags struct {
	task    submitFlags
	file    input.Options
	window  int
	ordered bool
}

// A recordArgs is encoded as the record's value, and keeps the line number for the report. Encoding a bad
// record fails, so only that record fails, at its place in the output.
type recordArgs input.Record

func (r recordArgs) MarshalJSON() ([]byte, error) { return r.Value, r.Err }

func (f *mapFlags) run(ctx context.Context, c *client.Client, run *fileRun) error {
	tasks := newMapTasks()
	stop := run.app.explainWait(ctx, explain.IDs(tasks.ends))
	err := f.mapRecords(ctx, c, run, tasks)
	stop()
	if err == nil {
		return nil
	}
	if failure := tasks.cancel(ctx, c); failure != nil {
		if ctx.Err() == nil && !isClosedOutput(err) {
			run.app.report(err)
		}
		return failure
	}
	return err
}

func (f *mapFlags) mapRecords(ctx context.Context, c *client.Client, run *fileRun, tasks *mapTasks) error {
	inputs := func(yield func(recordArgs) bool) {
		for record := range run.records {
			if !yield(recordArgs(record)) {
				return
			}
		}
	}
	def := schema.Define[recordArgs, json.RawMessage](f.task.fields.Type)
	for o := range client.Map(ctx, c, def, inputs, append(f.options(), client.WithStored(tasks.add))...) {
		if o.Index < 0 {
			return o.Err
		}
		tasks.remove(o.ID)
		if o.Args.Err != nil {
			o.Err = o.Args.Err
		}
		if err := run.report(lineReport{Line: o.Args.Line, ID: o.ID, Result: o.Result}, o.Err); err != nil {
			return err
		}
	}
	return nil
}

func (f *mapFlags) options() []client.MapOption {
	s := &f.task.fields
	options := []client.MapOption{
		client.WithWindow(f.window), client.WithPriority(*s.Priority), client.WithKey(s.Key), client.WithJob(s.Job),
		client.WithDelay(time.Duration(s.Delay)), client.WithRunAt(s.RunAt), client.WithTimeout(time.Duration(s.Timeout)),
		client.WithMaxAttempts(s.MaxAttempts), client.WithBackoff(time.Duration(*s.Backoff)),
		client.WithRequires(s.Requires), client.WithEnv(s.Env),
	}
	if f.ordered {
		options = append(options, client.WithInputOrder())
	}
	return options
}
