// Package dispatch is the only user of the throttle. It runs the throttle's steps, passes the
// granted tasks on, and keeps the throttle's limits current. When Redis has lost its state, it
// rebuilds the throttle in a new epoch.
//
// Whatever a limit counts by is copied from the record to its ticket in [AddOffers].
package dispatch

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/roster"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/loop"
)

// ErrUnavailable means that no task can be granted or counted at the moment.
var ErrUnavailable = errors.New("the throttle cannot be reached, or is being rebuilt")

// Workers receives the results of the throttle's steps.
type Workers interface {
	// Granted receives a batch to deliver to a worker.
	Granted(ctx context.Context, epoch uint64, batch throttle.Batch)
	// Expired receives the sessions whose leases have run out. They are repeated until they are removed.
	Expired(sessions []string)
}

// A Dispatcher is one replica's access to the throttle. It is safe for concurrent use.
type Dispatcher struct {
	throttle throttle.Throttle
	store    *store.Store
	controls store.Collection[control]
	roster   *roster.Roster
	endpoint *transport.Endpoint
	log      *loop.Logger
	shutdown loop.Shutdown
	// timeout limits a throttle call. It is short enough that workers keep their leases when Redis hangs.
	timeout time.Duration

	workers  Workers
	restored func()

	// epoch is the highest epoch that this replica has seen.
	epoch atomic.Uint64
	// unavailable is true while the throttle is unreachable or stale. Steps then fail at once.
	unavailable atomic.Bool
	// full is true for a moment after the throttle has refused offers.
	full        atomic.Bool
	knownLimits atomic.Pointer[knownLimits]
	// remembered is what Reconcile writes again if JetStream loses it.
	remembered atomic.Pointer[store.Document[control]]
	deferred   deferred
	// probes holds a channel for each waiting Probe. Run sends it the result of the next step.
	probes chan chan<- error

	format struct {
		mu    sync.Mutex
		inUse int // by the throttle
	}

	stepAlarm, restoreAlarm, fullAlarm loop.Alarm
}

// New returns a Dispatcher. lease is how long a worker's lease lasts. Call Enroll and Start next.
func New(t throttle.Throttle, s *store.Store, e *transport.Endpoint, lease time.Duration, shutdown loop.Shutdown) *Dispatcher {
	return &Dispatcher{
		throttle: t, store: s, controls: store.NewCollection[control](s, "control").Mending(), roster: roster.New(s),
		endpoint: e, log: e.Log, shutdown: shutdown, probes: make(chan chan<- error, maxProbes),
		timeout: min(max(lease/4, 250*time.Millisecond), 2*time.Second),
	}
}

// Start makes the throttle ready. From then on, grants go to workers. The dispatcher calls
// restored whenever steps may have been lost, so that the sweep can repeat them.
func (d *Dispatcher) Start(ctx context.Context, workers Workers, restored func()) error {
	d.workers, d.restored = workers, restored
	if err := d.restore(ctx); err != nil {
		return fmt.Errorf("set up the throttle: %w", err)
	}
	return nil
}

// Run runs the steps that no request causes: when a ticket becomes due, a session expires, changes
// were deferred, or Probe is called. It also restores a failed throttle.
func (d *Dispatcher) Run(ctx context.Context) {
	var restoring sync.WaitGroup
	defer restoring.Wait()
	restoring.Go(func() { d.runRestore(ctx) })
	restoring.Go(func() { d.runRefill(ctx) })
	for d.stepAlarm.Wait(ctx) {
		probes := len(d.probes)
		_, err := d.Step(ctx, throttle.Step{}) // a failure starts a restore
		for range probes {
			<-d.probes <- err
		}
	}
}

// maxProbes bounds the calls of Probe that one round of the loop answers.
const maxProbes = 16

// Probe returns nil if JetStream answers and the loop can make a step.
func (d *Dispatcher) Probe(ctx context.Context) error {
	if _, err := d.readControl(ctx); err != nil {
		return fmt.Errorf("JetStream does not answer: %w", err)
	}
	stepped := make(chan error, 1)
	select {
	case d.probes <- stepped:
		d.stepAlarm.Within(0)
	case <-ctx.Done():
	}
	select {
	case err := <-stepped:
		if err == nil {
			return nil
		}
		if stall, failing := d.log.Failing(loop.Throttle); failing {
			return errors.New(stall.Message)
		}
		return errors.New("slots cannot be counted: Redis is away, or is being rebuilt") // err may name addresses, and probes are public
	case <-ctx.Done():
		return errors.New("the dispatch loop does not answer")
	}
}

// Epoch returns the highest epoch that this replica has heard of.
func (d *Dispatcher) Epoch() uint64 { return d.epoch.Load() }

// Available reports whether the throttle is believed to work.
func (d *Dispatcher) Available() bool { return !d.unavailable.Load() }

// call calls the throttle, or fails at once if it is unavailable. Waiting would delay outcomes and
// heartbeats, which work without the throttle.
func call[T any](ctx context.Context, d *Dispatcher, use func(context.Context) (T, error)) (answer T, err error) {
	if !d.Available() {
		return answer, ErrUnavailable
	}
	// The caller cannot cancel the call, because an abandoned step would lose its grants.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), d.timeout)
	defer cancel()
	answer, err = use(ctx)
	if err != nil && !errors.Is(err, errOffersRefused) {
		d.fail(err)
	}
	return answer, err
}
