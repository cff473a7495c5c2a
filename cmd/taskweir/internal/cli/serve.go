package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/spf13/cobra"

	"github.com/taskweir/taskweir/broker/embedded"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/demo"
	"github.com/taskweir/taskweir/internal/listen"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/metrics"
)

type serveFlags struct {
	server      embedded.Config
	coordinator coordinatorFlags
	demoWorker  bool
	worker      worker.Config
	trace       traceFlags
}

func (a *app) serveCommand() *cobra.Command {
	var f serveFlags
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run NATS and a coordinator in one process, without Redis",
		Long: `Run a NATS server and a coordinator in one process. Tasks are stored in the data
folder and survive restarts and crashes. A power cut can lose the last second,
unless --fsync is given. Clients and workers connect to the --listen address.`,
		Example: `  taskweir serve --demo-worker
  taskweir serve --data /var/lib/taskweir --max-running 8 --max-running-type email.send=2`,
		Args: argsOfUse,
		RunE: func(cmd *cobra.Command, _ []string) error { return a.serve(cmd.Context(), &f) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.server.Listen, "listen", "127.0.0.1:4222", "the `host:port` on which NATS listens")
	flags.BoolVar(&f.server.Open, "listen-open", false, "allow --listen beyond loopback without --nats-token or --nats-user")
	flags.StringVar(&f.server.Token, "nats-token", "", "the `token` that clients and workers must give")
	flags.StringVar(&f.server.User, "nats-user", "", "the `user` that clients and workers must log in as")
	flags.StringVar(&f.server.Password, "nats-password", "", "the `password` of --nats-user")
	flags.StringVar(&f.server.DataDir, "data", "taskweir-data", "the `folder` in which tasks are stored")
	flags.BoolVar(&f.server.Fsync, "fsync", false, "wait for the disk at every write, so that a power cut loses nothing")
	flags.BoolVar(&f.demoWorker, "demo-worker", false, "also run a worker for the demo.* types")
	registerCapacity(flags, &f.worker)
	f.trace.register(flags)
	f.coordinator.register(flags, "127.0.0.1:8080")
	return cmd
}

func (a *app) serve(ctx context.Context, f *serveFlags) (err error) {
	switch {
	case f.server.DataDir == "":
		return errors.New("--data needs a folder")
	case f.coordinator.config.Storage.Replicas > 1:
		return errors.New("--replicas must be 1 for serve, which runs a single NATS server")
	}
	a.queueLog()
	if err := f.coordinator.checkHTTP(); err != nil {
		return err
	}
	f.server.Logger = a.logger
	server, err := embedded.Start(f.server)
	switch {
	case errors.Is(err, listen.ErrExposed):
		return fmt.Errorf("--listen: %w; give --nats-token, or --nats-user and --nats-password, or --listen-open if that is meant", err)
	case err != nil && strings.Contains(err.Error(), "listening on port"): // the server gives only text
		return fmt.Errorf("%w; choose another address with --listen", err)
	case err != nil:
		return err
	}
	defer func() { err = errors.Join(err, server.Close()) }()

	nc, err := server.Connect(append(a.natsOptions("coordinator"), unbuffered)...)
	if err != nil {
		return err
	}
	defer nc.Close()

	var dependents []part
	if f.demoWorker {
		workerConn, err := server.Connect(a.natsOptions("worker")...)
		if err != nil {
			return err
		}
		defer workerConn.Close()
		w, err := a.newWorker(workerConn, f.worker)
		if err != nil {
			return err
		}
		flush, err := a.traceWorker(ctx, f.trace, w)
		if err != nil {
			return err
		}
		defer flush()
		f.coordinator.sharedMonitor().Collect(metrics.Instrument(w))
		demo.Register(w)
		dependents = append(dependents, w.Run)
	}
	return a.coordinate(ctx, nc, &f.coordinator, dependents, slog.String("nats", server.URL()), slog.String("data", f.server.DataDir))
}
