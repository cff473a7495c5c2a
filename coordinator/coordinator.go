// Package coordinator admits tasks, hands them to workers within the limits,
// stores their outcomes and answers clients. Any number of equal replicas can
// serve one namespace, and any of them can die at any moment.
//
// Most users run coordinators with the taskweir command. This package is for
// running one inside a program. It only builds, starts and stops the parts, which
// are under internal. docs/architecture.md follows a task through them.
package coordinator

import (
	"context"
	"crypto/rand"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/api"
	"github.com/taskweir/taskweir/coordinator/internal/dispatch"
	"github.com/taskweir/taskweir/coordinator/internal/events"
	"github.com/taskweir/taskweir/coordinator/internal/intake"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/coordinator/internal/metrics"
	"github.com/taskweir/taskweir/coordinator/internal/roster"
	"github.com/taskweir/taskweir/coordinator/internal/schedules"
	"github.com/taskweir/taskweir/coordinator/internal/sessions"
	"github.com/taskweir/taskweir/coordinator/internal/sweep"
	"github.com/taskweir/taskweir/coordinator/internal/tasks"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/coordinator/internal/upkeep"
	"github.com/taskweir/taskweir/internal/loop"
)

// ballast is memory that is never touched. A coordinator keeps so little that
// the collector would otherwise run for every thousand tasks.
const ballast = 12 << 20

// A Coordinator is one replica. It keeps nothing that another cannot rebuild.
type Coordinator struct {
	endpoint   *transport.Endpoint
	store      *store.Store
	throttle   throttle.Throttle
	dispatcher *dispatch.Dispatcher
	intake     *intake.Intake
	sessions   *sessions.Manager
	tasks      *tasks.Writer
	sweeper    *sweep.Sweeper
	scheduler  *schedules.Scheduler
	keeper     *upkeep.Keeper
	api        *api.Server
	metrics    *metrics.Collector

	started  atomic.Bool
	stopping chan struct{}
}

// New checks the servers, sets up storage if it is missing, and joins the
// namespace. Requests wait from then on, so call [Coordinator.Run] next, which
// is also what frees the coordinator. ctx covers only the set-up.
//
// Give it a connection that reconnects for ever.
func New(ctx context.Context, nc *nats.Conn, cfg Config) (*Coordinator, error) {
	return open(ctx, nc, cfg, time.Now, openThrottle)
}

// A throttleOpener returns the throttle for cfg. One in this process tells the time by now.
type throttleOpener func(ctx context.Context, cfg Config, now func() time.Time) (throttle.Throttle, error)

func openThrottle(ctx context.Context, cfg Config, now func() time.Time) (throttle.Throttle, error) {
	if cfg.Redis == "" {
		return throttle.NewLocal(now), nil
	}
	access := throttle.Access{User: cfg.RedisUser, Password: cfg.RedisPassword, TLS: cfg.RedisTLS}
	redis, err := throttle.OpenRedis(ctx, cfg.Redis, access, cfg.Namespace)
	if err != nil {
		return nil, err
	}
	if warning := redis.Warning(); warning != nil {
		cfg.Logger.Warn(warning.Error())
	}
	return redis, nil
}

func open(ctx context.Context, nc *nats.Conn, cfg Config, now func() time.Time, openThrottle throttleOpener) (_ *Coordinator, err error) {
	if nc == nil {
		return nil, errors.New("a coordinator needs a NATS connection")
	}
	cfg = cfg.withDefaults()
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	c := &Coordinator{stopping: make(chan struct{})}
	if c.throttle, err = openThrottle(ctx, cfg, func() time.Time { return c.store.Now().UTC() }); err != nil {
		return nil, err
	}
	if c.store, err = store.Open(ctx, nc, cfg.Namespace, cfg.Storage, now, c.stopping); err != nil {
		return nil, errors.Join(err, c.throttle.Close())
	}
	c.store.LogDamageTo(cfg.Logger)
	c.build(nc, cfg)
	if err := c.join(ctx, cfg); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

// build makes the parts, each after those that it calls.
func (c *Coordinator) build(nc *nats.Conn, cfg Config) {
	log, meter, workers := &loop.Logger{Logger: cfg.Logger}, new(metrics.Meter), roster.New(c.store)
	c.endpoint = &transport.Endpoint{Conn: nc, Namespace: cfg.Namespace, ID: rand.Text()[:12], ReplyPolicy: cfg.ReplyPrefixes, Log: log}
	c.dispatcher = dispatch.New(c.throttle, c.store, c.endpoint, cfg.Lease, c.stopping)
	c.metrics = &metrics.Collector{Meter: meter, Store: c.store, Dispatcher: c.dispatcher, Log: log, Ready: c.Ready}
	reader := &lookup.Reader{Store: c.store}
	publisher := &events.Publisher{Store: c.store, Lookup: reader, Endpoint: c.endpoint, Log: log}
	writer := &tasks.Writer{
		Store: c.store, Lookup: reader, Dispatcher: c.dispatcher, Events: publisher, Endpoint: c.endpoint, Meter: meter, Log: log,
	}
	c.sweeper = &sweep.Sweeper{Store: c.store, Dispatcher: c.dispatcher, Tasks: writer, Endpoint: c.endpoint, Log: log, Storage: cfg.Storage}
	writer.Sweep, c.tasks = c.sweeper, writer
	c.scheduler = &schedules.Scheduler{Store: c.store, Lookup: reader, Endpoint: c.endpoint, Log: log}
	c.keeper = &upkeep.Keeper{
		Store: c.store, Dispatcher: c.dispatcher, Log: log, OnMended: c.sweeper.Wake, OnLoss: c.scheduler.Forget,
	}
	c.intake = &intake.Intake{
		Store: c.store, Dispatcher: c.dispatcher, Tasks: writer, Events: publisher, Replies: cfg.ReplyPrefixes, Log: log, Shutdown: c.stopping,
	}
	c.sessions = &sessions.Manager{
		Store: c.store, Roster: workers, Lookup: reader, Dispatcher: c.dispatcher, Tasks: writer, Events: publisher,
		Endpoint: c.endpoint, Meter: meter, Log: log, Lease: cfg.Lease,
		OnHeartbeat: func() {
			c.sweeper.Heartbeat()
			c.scheduler.Heartbeat()
		},
	}
	c.api = &api.Server{
		Store: c.store, Roster: workers, Lookup: reader, Dispatcher: c.dispatcher, Tasks: writer, Events: publisher,
		Intake: c.intake, Schedules: c.scheduler, Endpoint: c.endpoint, Shutdown: c.stopping,
	}
}

// join enrolls first, so that a replica which is refused takes no request.
func (c *Coordinator) join(ctx context.Context, cfg Config) error {
	if err := c.dispatcher.Enroll(ctx, cfg.limits()); err != nil {
		return err
	}
	if err := c.keeper.Upgrade(ctx); err != nil {
		return err
	}
	if err := errors.Join(c.sweeper.Subscribe(), c.scheduler.Subscribe(), c.sessions.Subscribe(), c.api.Subscribe()); err != nil {
		return err
	}
	if err := c.dispatcher.Start(ctx, c.sessions, c.sweeper.Wake); err != nil {
		return err
	}
	if err := c.keeper.Start(ctx); err != nil {
		return err
	}
	return upkeep.CheckSubscriptions(c.endpoint.Conn, c.endpoint.OwnSubject("spare"))
}

// Run does the coordinator's work until ctx ends, finishes the requests that it
// has taken, and returns nil. It waits out any outage of NATS or Redis, and
// returns an error only if its connection is closed for good.
func (c *Coordinator) Run(ctx context.Context) error {
	if c.started.Swap(true) {
		return errors.New("a coordinator runs only once")
	}
	defer c.close()
	defer runtime.KeepAlive(make([]byte, ballast))

	// The background loops outlast the requests, which may need them to finish.
	backgroundCtx, stopBackground := context.WithCancel(context.WithoutCancel(ctx))
	var background sync.WaitGroup
	for _, run := range []func(context.Context){c.dispatcher.Run, c.sessions.Run, c.sweeper.Run, c.tasks.LogOmitted, c.scheduler.Run, c.keeper.Run} {
		background.Go(func() { run(backgroundCtx) })
	}
	defer background.Wait()
	defer stopBackground()

	foreground, ctx := errgroup.WithContext(ctx)
	context.AfterFunc(ctx, func() { close(c.stopping) })
	foreground.Go(func() error { return c.intake.Run(ctx) })
	foreground.Go(func() error { return c.endpoint.Serve(ctx) })
	err := foreground.Wait()
	return errors.Join(err, c.api.Wait())
}

func (c *Coordinator) close() {
	c.sessions.Wait()
	c.store.Close()
	c.endpoint.Close()
	c.endpoint.Log.Trouble("cannot close the throttle", c.throttle.Close())
}

// Ready returns nil if this replica can admit and start tasks, and else what it
// lacks. It reads from JetStream and has the dispatch loop make a step, which
// takes Redis. Give ctx a deadline.
func (c *Coordinator) Ready(ctx context.Context) error {
	select {
	case <-c.stopping:
		return errors.New("the coordinator is stopping")
	default:
	}
	switch {
	case !c.started.Load():
		return errors.New("the coordinator has not started")
	case !c.endpoint.Conn.IsConnected():
		return errors.New("NATS is not connected")
	}
	if stall, blocked := c.endpoint.Log.Blocker(); blocked {
		return errors.New(stall.Message)
	}
	return c.dispatcher.Probe(ctx)
}

// Collector returns the metrics that docs/observability.md lists, for a
// Prometheus registry. While the coordinator is not ready, it leaves out those
// that it would have to read from NATS and Redis.
func (c *Coordinator) Collector() prometheus.Collector { return c.metrics.Prometheus() }
