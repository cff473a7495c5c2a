package cli

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/config"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/demo"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/explain"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/load"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/output"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

type benchFlags struct {
	server     natsFlags
	load       load.Load
	size       int
	demoWorker bool
	worker     worker.Config
}

func (a *app) benchCommand() *cobra.Command {
	var f benchFlags
	cmd := &cobra.Command{
		Use:   "bench [TYPE] [ARGS]",
		Short: "Load a running system, and print its rate and latency",
		Long: `Submit many equal tasks to a running system, and print their rate and latency.

TYPE defaults to demo.echo, and ARGS to a JSON string of --size bytes. The tasks are
real: they run, take slots and count towards retention like any others.`,
		Example: `  taskweir bench --demo-worker --concurrency 256 --tasks 100000
  taskweir bench demo.sleep '{"ms": 10}' --tasks 500 --window 1 --json`,
		Args: argsOfUse,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := f.complete(cmd.Context(), args, a.stdin); err != nil {
				return err
			}
			report, err := a.bench(cmd.Context(), &f)
			if err != nil {
				return err
			}
			return a.printBench(report)
		},
	}
	flags := cmd.Flags()
	f.server.register(flags)
	flags.Var(config.Count(&f.load.Tasks, 10_000), "tasks", "how many tasks to submit")
	flags.Var(config.Count(&f.load.Window, client.DefaultWindow), "window", "the most tasks that are unfinished at once")
	flags.Var(config.Count(&f.size, 100), "size", "the bytes of each task's args, unless ARGS is given")
	flags.BoolVar(&f.demoWorker, "demo-worker", false, "also run a worker for the demo.* types")
	registerCapacity(flags, &f.worker)
	return cmd
}

// complete checks the flags, and adds [TYPE] [ARGS] to the load.
func (f *benchFlags) complete(ctx context.Context, args []string, stdin io.Reader) (err error) {
	const quotes = len(`""`)
	l := &f.load
	if l.Tasks > load.MaxTasks {
		return fmt.Errorf("--tasks must be at most %d", load.MaxTasks)
	}
	if l.Window > client.MaxWindow {
		return fmt.Errorf("--window must be at most %d", client.MaxWindow)
	}
	if f.size < quotes || f.size > schema.MaxValueBytes {
		return fmt.Errorf("--size must be %d to %d", quotes, schema.MaxValueBytes)
	}
	l.Type = demo.Echo.Type()
	if len(args) > 0 {
		l.Type = args[0]
	}
	if err := schema.ValidateType(l.Type); err != nil {
		return err
	}
	if len(args) > 1 {
		l.Args, err = readArgs(ctx, args[1], stdin)
		return err
	}
	l.Args = []byte(`"` + strings.Repeat("x", f.size-quotes) + `"`)
	if l.Type == demo.Echo.Type() {
		l.Want = l.Args
	}
	return nil
}

func (a *app) bench(ctx context.Context, f *benchFlags) (report load.Report, err error) {
	a.server = f.server
	nc, err := a.connect(f.server, "bench")
	if err != nil {
		return report, err
	}
	defer nc.Close()
	c, err := client.New(nc, client.Config{Namespace: a.namespace})
	if err != nil {
		return report, err
	}
	defer c.Close()

	var parts []part
	if f.demoWorker {
		w, err := a.newWorker(nc, f.worker)
		if err != nil {
			return report, err
		}
		demo.Register(w)
		parts = append(parts, w.Run)
	}
	err = runParts(ctx, append(parts, func(ctx context.Context) (err error) {
		var newest latestTask
		defer a.explainWait(ctx, explain.IDs(newest.ids))()
		report, err = f.load.Run(ctx, c, client.WithStored(newest.set))
		return err
	})...)
	return report, err
}

// printBench prints the report, and then fails if a task did.
func (a *app) printBench(report load.Report) error {
	if a.print.JSON {
		if err := output.Value(a.print, report); err != nil {
			return err
		}
	} else {
		for _, line := range report.Lines() {
			if err := a.print.Line(line); err != nil {
				return err
			}
		}
	}
	if report.Failed > 0 {
		return fmt.Errorf("%d of the tasks failed, the first with: %s", report.Failed, report.FirstError)
	}
	return nil
}
