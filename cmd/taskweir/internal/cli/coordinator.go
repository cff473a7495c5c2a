package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/config"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/httpapi"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/listen"
)

// unbuffered makes a coordinator's messages fail while its connection is down. If they were buffered, a batch
// or a write could arrive after the state that it was based on has changed.
var unbuffered = nats.ReconnectBufSize(-1)

func (a *app) coordinatorCommand() *cobra.Command {
	var (
		server   natsFlags
		redisTLS tlsFlags
		f        coordinatorFlags
	)
	cmd := &cobra.Command{
		Use:   "coordinator",
		Short: "Run one coordinator of many, on your own NATS and Redis",
		Long: `Run one coordinator. Replicas are equal: start as many as you like with the same
NATS, Redis and limits. They set up their storage in JetStream themselves.`,
		Example: `  taskweir coordinator --nats nats://127.0.0.1:4222 --redis redis://127.0.0.1:6379 \
    --max-running 100 --max-running-type email.send=5`,
		Args: argsOfUse,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			a.queueLog()
			if f.config.Redis == "" {
				return errors.New("--redis needs a URL; to run without Redis, use 'taskweir serve'")
			}
			if f.config.RedisTLS, err = redisTLS.config(); err != nil {
				return err
			}
			if err := f.checkHTTP(); err != nil {
				return err
			}
			nc, err := a.connect(server, "coordinator", unbuffered)
			if err != nil {
				return err
			}
			defer nc.Close()
			return a.coordinate(cmd.Context(), nc, &f, nil, slog.String("nats", withoutSecrets(nc.ConnectedUrl())))
		},
	}
	server.register(cmd.Flags())
	cmd.Flags().StringVar(&f.config.Redis, "redis", "redis://127.0.0.1:6379",
		"the `URL` of the Redis in which replicas count slots; also redis+sentinel://HOSTS/MASTER or redis+cluster://HOSTS")
	cmd.Flags().StringVar(&f.config.RedisUser, "redis-user", "", "log in to Redis as this ACL `user`")
	cmd.Flags().StringVar(&f.config.RedisPassword, "redis-password", "", "the `password` for Redis")
	redisTLS.register(cmd.Flags(), "Redis")
	cmd.Flags().StringVar(&redisTLS.serverName, "redis-server-name", "",
		"use TLS to Redis, and expect this host `name` in the certificate of every server, whatever its address")
	f.register(cmd.Flags(), "") // no HTTP, so that replicas on one machine do not collide
	return cmd
}

// coordinatorFlags are the flags that serve and coordinator share.
type coordinatorFlags struct {
	config     coordinator.Config
	typeLimits typeLimitFlags
	http       httpapi.Config
	monitor    monitorFlags
}

func (f *coordinatorFlags) register(flags *pflag.FlagSet, defaultHTTP string) {
	c := &f.config
	flags.IntVar(&c.MaxRunning, "max-running", 0, "the most tasks that run at once, over all workers (default no limit)")
	f.typeLimits.register(flags)
	flags.Var(config.Count(&c.MaxBatch, coordinator.DefaultMaxBatch), "max-batch", "the most tasks in one batch to a worker")
	flags.Var(config.Duration(&c.Lease, coordinator.DefaultLease), "lease", "how long a silent worker keeps its tasks")
	flags.StringSliceVar(&c.ReplyPrefixes, "reply-prefix", nil, "a `prefix` that reply_to may start with (repeatable; default _INBOX. and NAMESPACE.reply.)")

	s := &c.Storage
	flags.IntVar(&s.Replicas, "replicas", 0, "the JetStream servers that hold a copy, 1 to 5 (default as stored, or 3 on a cluster, or 1)")
	flags.IntVar(&s.Format, "storage-format", 0, "the newest storage format to use; 1 keeps the way back to the first release open (default the newest)")
	flags.Var(config.Size(&s.MaxBytes, broker.DefaultMaxBytes), "max-storage", "refuse new tasks once this much is stored")
	flags.Var(config.Count(&s.KeepCompleted.Count, broker.DefaultKeepCompleted), "keep-completed", "how many completed or canceled tasks to keep")
	flags.Var(config.Duration(&s.KeepCompleted.Age, broker.DefaultKeepCompletedFor), "keep-completed-for", "how long to keep a completed or canceled task")
	flags.Var(config.Count(&s.KeepFailed.Count, broker.DefaultKeepFailed), "keep-failed", "how many failed tasks to keep")
	flags.Var(config.Duration(&s.KeepFailed.Age, broker.DefaultKeepFailedFor), "keep-failed-for", "how long to keep a failed task")

	flags.StringVar(&f.http.Listen, "http", defaultHTTP, "serve the dashboard, the API and health checks on this `host:port`; empty for none")
	flags.StringSliceVar(&f.http.Hosts, "http-allow-host", nil, "a further host `name` that HTTP clients may call this server by (repeatable)")
	flags.StringVar(&f.http.Token, "http-token", "", "the `token` that HTTP clients must give, as a Bearer token or as any user's password")
	flags.BoolVar(&f.http.Open, "http-open", false, "allow --http beyond loopback without --http-token")
	f.monitor.register(flags)
}

// checkHTTP refuses a bad --http before anything starts.
func (f *coordinatorFlags) checkHTTP() error {
	if f.http.Listen == "" {
		return nil
	}
	err := f.http.Validate()
	if errors.Is(err, listen.ErrExposed) {
		return fmt.Errorf("--http: %w; give --http-token, or --http-open if that is meant", err)
	} else if err != nil {
		return fmt.Errorf("--http: %w", err)
	}
	return nil
}

// sharedMonitor returns the monitor that --http and --metrics both serve.
func (f *coordinatorFlags) sharedMonitor() *httpapi.Monitor {
	if f.http.Monitor == nil {
		f.http.Monitor = httpapi.NewMonitor()
	}
	return f.http.Monitor
}

// coordinate runs a coordinator on nc, with its HTTP server and with further
// parts that depend on it, until ctx ends.
func (a *app) coordinate(ctx context.Context, nc *nats.Conn, f *coordinatorFlags, dependents []part, attrs ...slog.Attr) error {
	f.config.Namespace, f.config.Logger, f.http.Logger = a.namespace, a.logger, a.logger
	if err := f.typeLimits.apply(&f.config); err != nil {
		return err
	}

	// Bind the ports first, so that a coordinator that fails on a busy port changes nothing in NATS.
	monitoring, monitorAttrs, closeMonitor, err := a.serveMonitor(f.monitor, f.sharedMonitor())
	if err != nil {
		return err
	}
	defer closeMonitor()
	if f.http.Listen != "" {
		server, err := httpapi.Listen(f.http)
		if err != nil {
			return fmt.Errorf("--http: %w; choose another address, or '' for none", err)
		}
		defer server.Close()
		serve := func(ctx context.Context) error { return server.Run(ctx, nc, client.Config{Namespace: a.namespace}) }
		// HTTP stops after the other dependents, so that probes pass during a drain.
		dependents = append([]part{serve}, dependents...)
		attrs = append(attrs, slog.String("http", server.URL()))
	}

	co, err := coordinator.New(ctx, nc, f.config)
	if err != nil {
		return err
	}
	f.http.Monitor.Check(co.Ready)
	f.http.Monitor.Collect(co.Collector())
	return a.runService(ctx, slices.Concat(monitoring, []part{watchConnection(nc), co.Run}, dependents), append(attrs, monitorAttrs...)...)
}
