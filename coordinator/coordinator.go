// Package coordinator admits tasks, hands them to workers within the limits,
// stores their outcomes and answers clients. Any number of equal replicas can
// serve one namespace, and any of them can die at any moment.
//
// Most users run coordinators with the taskweir command. This package is for
// running one inside a program. docs/architecture.md follows a task through it.
package coordinator

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/retention"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/coordinator/internal/timetable"
	"github.com/taskweir/taskweir/internal/protocol"
)

// Bounds on the goroutines of one coordinator.
const (
	maxSyncs     = 128    // workers' requests being answered, on each subject
	maxRequests  = 128    // clients' requests being answered
	maxWaiters   = 10_000 // get requests that wait for a final state
	maxHandovers = 128    // batches being sent
)

// ballast is memory that is never touched. A coordinator keeps so little that
// the collector would otherwise run for every thousand tasks.
const ballast = 12 << 20

// A Coordinator is one replica. It keeps nothing that another cannot rebuild.
type Coordinator struct {
	cfg Config
	id  string
	nc  *nats.Conn
	log *logger

	store    *store.Store
	controls store.Collection[control]
	roster   store.Collection[session]
	ledgers  store.Collection[retention.Ledger]
	throttle throttle.Throttle

	// epoch is the highest that this replica has heard of.
	epoch atomic.Uint64
	// impaired says that the throttle is away or stale, so steps fail at once.
	impaired    atomic.Bool
	knownLimits atomic.Pointer[knownLimits]
	view        intakeView
	owed        owed
	vouchers    vouchers
	plans       plans
	expired     chan []string // sessions for the reaper
	doomed      chan doomed   // tasks for it
	// probes are where the dispatch loop is to tell how its next step went.
	probes chan chan<- error
	meter  meter

	dispatchAlarm, restoreAlarm, sweepAlarm alarm

	schedules store.Collection[timetable.Entry]
	scheduler scheduler

	subscriptions                []*nats.Subscription
	syncs, directSyncs, requests *nats.Subscription
	usageRequests                *nats.Subscription
	refusals                     *nats.Subscription // while storage is full; the sweep's own

	handovers, waiters errgroup.Group
	started            atomic.Bool
	stopping           chan struct{}
}

// New checks the servers, sets up storage if it is missing, and joins the
// namespace. Requests wait from then on, so call [Coordinator.Run] next, which
// is also what frees the coordinator. ctx covers only the set-up.
//
// Give it a connection that reconnects for ever.
func New(ctx context.Context, nc *nats.Conn, cfg Config) (*Coordinator, error) {
	return open(ctx, nc, cfg, time.Now)
}

func open(ctx context.Context, nc *nats.Conn, cfg Config, now func() time.Time) (_ *Coordinator, err error) {
	if nc == nil {
		return nil, errors.New("a coordinator needs a NATS connection")
	}
	cfg = cfg.withDefaults()
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	c := &Coordinator{
		cfg: cfg, id: rand.Text()[:12], nc: nc, log: &logger{Logger: cfg.Logger},
		expired: make(chan []string, 1), doomed: make(chan doomed, maxHandovers), stopping: make(chan struct{}),
		probes: make(chan chan<- error, maxProbes), meter: meter{types: map[string]*typeMeter{}},
	}
	c.handovers.SetLimit(maxHandovers)
	c.waiters.SetLimit(maxWaiters)
	if c.throttle, err = c.openThrottle(ctx); err != nil {
		return nil, err
	}
	if c.store, err = store.Open(ctx, nc, cfg.Namespace, cfg.Storage, now); err != nil {
		return nil, errors.Join(err, c.throttle.Close())
	}
	c.controls = store.NewCollection[control](c.store, "control")
	c.roster = store.NewCollection[session](c.store, "roster")
	c.ledgers = store.NewCollection[retention.Ledger](c.store, "retention")
	if err := c.join(ctx); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *Coordinator) openThrottle(ctx context.Context) (throttle.Throttle, error) {
	if c.cfg.Redis == "" {
		return throttle.NewLocal(func() time.Time { return c.store.Now().UTC() }), nil
	}
	access := throttle.Access{User: c.cfg.RedisUser, Password: c.cfg.RedisPassword, TLS: c.cfg.RedisTLS}
	return throttle.OpenRedis(ctx, c.cfg.Redis, access, c.cfg.Namespace)
}

func (c *Coordinator) join(ctx context.Context) (err error) {
	if err := errors.Join(
		c.listen(c.ownSubject("peer"), c.answerPeer),
		c.listen(c.ownSubject("receipt.*.*"), c.noteReceipt),
		c.listen(c.replicaSubject("all", "sweep"), c.sendVouchers),
		c.listen(c.ownSubject("vouchers"), c.receiveVouchers),
		c.joinSchedules(),
	); err != nil {
		return err
	}
	if err := c.enroll(ctx); err != nil {
		return err
	}
	if c.syncs, err = c.share(protocol.SyncSubject(c.cfg.Namespace)); err != nil {
		return err
	}
	if c.directSyncs, err = c.share(protocol.DirectSyncSubject(c.cfg.Namespace, c.id)); err != nil {
		return err
	}
	if c.usageRequests, err = c.share(protocol.UsageSubject(c.cfg.Namespace)); err != nil {
		return err
	}
	if c.requests, err = c.share(c.cfg.Namespace.API("*")); err != nil {
		return err
	}
	if err := c.restore(ctx); err != nil {
		return fmt.Errorf("set up the throttle: %w", err)
	}
	return c.nc.Flush()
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

	// The chores outlast the requests, which may need them to finish.
	choresCtx, stopChores := context.WithCancel(context.WithoutCancel(ctx))
	var chores sync.WaitGroup
	for _, chore := range []func(context.Context){c.runDispatch, c.runRestore, c.runReaper, c.runSweep, c.runSchedules} {
		chores.Go(func() { chore(choresCtx) })
	}
	defer chores.Wait()
	defer stopChores()

	loops, ctx := errgroup.WithContext(ctx)
	context.AfterFunc(ctx, func() { close(c.stopping) })
	loops.Go(func() error { return c.runIntake(ctx) })
	loops.Go(func() error { return c.serve(ctx, c.syncs, maxSyncs, c.answerSync) })
	loops.Go(func() error { return c.serve(ctx, c.directSyncs, maxSyncs, c.answerSync) })
	loops.Go(func() error { return c.serve(ctx, c.requests, maxRequests, c.answerRequest) })
	loops.Go(func() error { return c.serve(ctx, c.usageRequests, maxUsageRequests, c.answerUsage) })
	err := loops.Wait()
	return errors.Join(err, c.waiters.Wait())
}

func (c *Coordinator) close() {
	_ = c.handovers.Wait() // they log their own errors
	for _, sub := range append(c.subscriptions, c.refusals) {
		_ = sub.Unsubscribe() // fails only if it has ended already
	}
	c.store.Close()
	// The heartbeats show the other replicas what only this one had an alarm for.
	_ = c.nc.Publish(protocol.RollCallSubject(c.cfg.Namespace), nil)
	_ = c.nc.FlushTimeout(time.Second) // all of this is a courtesy
	c.log.trouble("cannot close the throttle", c.throttle.Close())
}

// ownSubject returns a subject on which only this replica listens.
func (c *Coordinator) ownSubject(suffix string) string { return c.replicaSubject(c.id, suffix) }

func (c *Coordinator) replicaSubject(id, suffix string) string {
	return c.cfg.Namespace.String() + ".coordinator." + id + "." + suffix
}
