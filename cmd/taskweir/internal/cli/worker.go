package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/taskweir/taskweir/cmd/taskweir/internal/config"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/demo"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/httpapi"
	"github.com/taskweir/taskweir/internal/orphan"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/host/bundles"
	"github.com/taskweir/taskweir/worker/metrics"
)

type workerFlags struct {
	server natsFlags
	config worker.Config
	labels []string
	demo   bool
	exec   execFlags
	hosts  hostFlags

	monitor monitorFlags
	trace   traceFlags
}

func (a *app) workerCommand() *cobra.Command {
	var f workerFlags
	cmd := &cobra.Command{
		Use:   "worker",
		Short: "Run tasks with your own programs as handlers",
		Long: `Run tasks with your own programs as handlers.

A handler gets the task's args as JSON on standard input, and TASKWEIR_TASK_ID and
TASKWEIR_ATTEMPT in its environment. Its standard output is the result. A non-zero
exit status fails the attempt with the end of its standard error.

A host stays alive between tasks. It reads them as lines of JSON from descriptor 3,
and writes its answers to descriptor 4.`,
		Example: `  taskweir worker --exec 'text.upper=tr a-z A-Z' --concurrency 4
  taskweir worker --exec-dir ./handlers --label gpu=true --worker-priority 1
  taskweir worker --host 'ocr=python3 host.py' --recycle-after-tasks 100`,
		Args: argsOfUse,
		RunE: func(cmd *cobra.Command, _ []string) error { return a.work(cmd.Context(), &f) },
	}
	flags := cmd.Flags()
	f.server.register(flags)
	f.exec.register(flags)
	f.hosts.register(flags)
	f.monitor.register(flags)
	f.trace.register(flags)
	registerCapacity(flags, &f.config)
	flags.StringVar(&f.config.Name, "name", "", "the worker's `name` in statuses (default from the host name)")
	flags.StringSliceVar(&f.labels, "label", nil, "a label that tasks can require, as `LABEL=VALUE` (repeatable)")
	flags.IntVar(&f.config.Priority, "worker-priority", 0, "-1000 to 1000; workers with a higher one are filled first")
	flags.Var(config.Duration(&f.config.ExitWhenStuck, 0), "exit-when-stuck", "drain and exit with an error if a handler still runs this long after it should have stopped")
	flags.BoolVar(&f.demo, "demo", false, "handle the demo.* types")
	return cmd
}

// registerCapacity adds the flags that worker and serve's demo worker share.
func registerCapacity(flags *pflag.FlagSet, cfg *worker.Config) {
	flags.Var(config.Count(&cfg.Concurrency, worker.DefaultConcurrency), "concurrency", "the most tasks that the worker runs at once")
	flags.Var(config.Duration(&cfg.DrainTimeout, worker.DefaultDrainTimeout), "drain-timeout", "how long running tasks get to finish when the worker stops")
}

func (a *app) work(ctx context.Context, f *workerFlags) error {
	a.queueLog()
	orphan.ReapAll()
	handlers, err := f.exec.handlers()
	if err != nil {
		return err
	}
	hosted, err := f.hosts.types()
	if err != nil {
		return err
	}
	if len(handlers)+len(hosted) == 0 && !f.demo {
		return errors.New("the worker has no handlers: give --exec TYPE=COMMAND, --exec-dir FOLDER, --host TYPE=COMMAND or --demo")
	}
	if err := readPairs(&f.config.Labels, "label", f.labels, "LABEL=VALUE", verbatim); err != nil {
		return err
	}
	nc, err := a.connect(f.server, "worker")
	if err != nil {
		return err
	}
	defer nc.Close()
	w, err := a.newWorker(nc, f.config)
	if err != nil {
		return err
	}
	if f.demo {
		demo.Register(w)
	}
	cache := bundles.NewCache(nc, bundles.Config{Namespace: a.namespace})
	defer cache.Close()
	if err := registerHosts(w, hosted, cache); err != nil {
		return err
	}
	for typ, handler := range handlers {
		if err := w.Register(typ, handler); err != nil {
			return fmt.Errorf("register a handler: %w", err)
		}
	}
	return a.runWorker(ctx, nc, w, f)
}

// runWorker runs w until ctx ends, with what the flags ask for to observe it.
func (a *app) runWorker(ctx context.Context, nc *nats.Conn, w *worker.Worker, f *workerFlags) error {
	flush, err := a.traceWorker(ctx, f.trace, w)
	if err != nil {
		return err
	}
	defer flush()
	monitor := httpapi.NewMonitor()
	monitoring, monitorAttrs, closeMonitor, err := a.serveMonitor(f.monitor, monitor)
	if err != nil {
		return err
	}
	defer closeMonitor()
	if monitoring != nil {
		monitor.Check(func(context.Context) error { return w.Ready() })
		monitor.Collect(metrics.Instrument(w))
	}
	attrs := []slog.Attr{slog.String("nats", withoutSecrets(nc.ConnectedUrl())), slog.Int("concurrency", f.config.Concurrency)}
	return a.runService(ctx, append(monitoring, watchConnection(nc), w.Run), append(attrs, monitorAttrs...)...)
}

func (a *app) newWorker(nc *nats.Conn, cfg worker.Config) (*worker.Worker, error) {
	cfg.Namespace, cfg.Logger = a.namespace, a.logger
	return worker.New(nc, cfg)
}
