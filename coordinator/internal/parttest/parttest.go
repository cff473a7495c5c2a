// Package parttest builds the parts of a coordinator for their own tests, on a real
// NATS server and with the throttle in the process. Only tests import it.
package parttest

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/broker"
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
	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/schema"
)

const (
	// Namespace is the one that the parts serve.
	Namespace schema.Namespace = "parts"
	// patience bounds a whole test.
	patience = time.Minute
	// leaseTime is so long that no session expires by itself.
	leaseTime = time.Hour
)

// Parts is one replica. Its intake, dispatcher and endpoint run. The sweep, the reaper
// and the scheduler do not, so nothing repairs a fault before the test has seen it.
type Parts struct {
	// Ctx ends with the test, or when the test has taken too long.
	Ctx        context.Context
	Conn       *nats.Conn
	Store      *store.Store
	Throttle   *throttle.Local
	Roster     *roster.Roster
	Lookup     *lookup.Reader
	Dispatcher *dispatch.Dispatcher
	Metrics    *metrics.Collector
	Events     *events.Publisher
	Tasks      *tasks.Writer
	Intake     *intake.Intake
	Sessions   *sessions.Manager
	Sweeper    *sweep.Sweeper
	Scheduler  *schedules.Scheduler

	t testing.TB
}

// New starts the first replica on an empty NATS server.
func New(t testing.TB, nc *nats.Conn) *Parts {
	t.Helper()
	p := WithoutIntake(t, nc, 0)
	p.Go(func(ctx context.Context) { _ = p.Intake.Run(ctx) }) // it returns only nil
	return p
}

// WithoutIntake is like New, but admits no tasks. A storage format of zero means the newest.
func WithoutIntake(t testing.TB, nc *nats.Conn, format int) *Parts {
	t.Helper()
	return start(t, nc, throttle.NewLocal(time.Now), format)
}

// Replica starts another replica, which shares the throttle but has its own cache.
// It admits no tasks.
func (p *Parts) Replica() *Parts {
	p.t.Helper()
	return start(p.t, p.Conn, p.Throttle, p.Store.Format())
}

func start(t testing.TB, nc *nats.Conn, shared *throttle.Local, format int) *Parts {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	p := &Parts{Ctx: ctx, Conn: nc, Throttle: shared, t: t}
	keep := broker.Retention{Count: 1000, Age: time.Hour}
	storage := broker.Config{MaxBytes: 64 << 20, KeepCompleted: keep, KeepFailed: keep, Format: format}
	var err error
	p.Store, err = store.Open(ctx, nc, Namespace, storage, time.Now, ctx.Done())
	p.Check(err)
	t.Cleanup(p.Store.Close)

	server := p.build(storage)
	t.Cleanup(server.Endpoint.Close)
	t.Cleanup(p.Sessions.Wait)
	p.Check(p.Dispatcher.Enroll(ctx, schema.LimitsRequest{Batch: new(256)}))
	p.Check(errors.Join(p.Sweeper.Subscribe(), p.Scheduler.Subscribe(), p.Sessions.Subscribe(), server.Subscribe()))
	p.Check(p.Dispatcher.Start(ctx, p.Sessions, p.Sweeper.Wake))
	p.Go(p.Dispatcher.Run)
	p.Go(func(ctx context.Context) {
		if err := errors.Join(server.Endpoint.Serve(ctx), server.Wait()); err != nil {
			t.Errorf("serve requests: %v", err)
		}
	})
	return p
}

// build connects the parts as a coordinator does, and returns the topmost.
func (p *Parts) build(storage broker.Config) *api.Server {
	log, meter := &loop.Logger{Logger: slog.New(slog.NewTextHandler(p.t.Output(), nil))}, new(metrics.Meter)
	e := &transport.Endpoint{Conn: p.Conn, Namespace: Namespace, ID: rand.Text()[:12], ReplyPolicy: []string{"_INBOX."}, Log: log}
	p.Roster, p.Lookup = roster.New(p.Store), &lookup.Reader{Store: p.Store}
	p.Dispatcher = dispatch.New(p.Throttle, p.Store, e, leaseTime, p.Ctx.Done())
	p.Metrics = &metrics.Collector{Meter: meter, Store: p.Store, Dispatcher: p.Dispatcher, Log: log, Ready: p.Dispatcher.Probe}
	p.Events = &events.Publisher{Store: p.Store, Lookup: p.Lookup, Endpoint: e, Log: log}
	p.Tasks = &tasks.Writer{Store: p.Store, Lookup: p.Lookup, Dispatcher: p.Dispatcher, Events: p.Events, Endpoint: e, Meter: meter, Log: log}
	p.Sweeper = &sweep.Sweeper{Store: p.Store, Dispatcher: p.Dispatcher, Tasks: p.Tasks, Endpoint: e, Log: log, Storage: storage}
	p.Tasks.Sweep = p.Sweeper
	p.Scheduler = &schedules.Scheduler{Store: p.Store, Lookup: p.Lookup, Endpoint: e, Log: log}
	p.Intake = &intake.Intake{
		Store: p.Store, Dispatcher: p.Dispatcher, Tasks: p.Tasks, Events: p.Events, Replies: e.ReplyPolicy, Log: log, Shutdown: p.Ctx.Done(),
	}
	p.Sessions = &sessions.Manager{
		Store: p.Store, Roster: p.Roster, Lookup: p.Lookup, Dispatcher: p.Dispatcher, Tasks: p.Tasks, Events: p.Events,
		Endpoint: e, Meter: meter, Log: log, Lease: leaseTime, OnHeartbeat: func() {},
	}
	return &api.Server{
		Store: p.Store, Roster: p.Roster, Lookup: p.Lookup, Dispatcher: p.Dispatcher, Tasks: p.Tasks, Events: p.Events,
		Intake: p.Intake, Schedules: p.Scheduler, Endpoint: e, Shutdown: p.Ctx.Done(),
	}
}

// Go runs a part's loop until the test ends, or calls stop.
func (p *Parts) Go(run func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(p.Ctx)
	var running sync.WaitGroup
	running.Go(func() { run(ctx) })
	stop = func() {
		cancel()
		running.Wait()
	}
	p.t.Cleanup(stop)
	return stop
}
