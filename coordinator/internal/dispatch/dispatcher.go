// Package dispatch is the only user of the throttle. It makes the steps, passes their
// grants on, keeps the limits in force, and rebuilds the throttle in a new epoch when
// Redis has lost its state.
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

// ErrUnavailable says that nothing can be granted or counted just now.
var ErrUnavailable = errors.New("the throttle cannot be reached, or is being rebuilt")

// Workers is told what the steps of the throttle decide.
type Workers interface {
	// Granted is given a batch to hand over.
	Granted(ctx context.Context, epoch uint64, batch throttle.Batch)
	// Expired is given sessions whose leases have run out, until they are removed.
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
	// timeout is short enough for workers to keep their leases when Redis hangs.
	timeout time.Duration

	workers  Workers
	restored func()

	// epoch is the highest that this replica has heard of.
	epoch atomic.Uint64
	// unavailable says that the throttle is away or stale, so steps fail at once.
	unavailable atomic.Bool
	knownLimits atomic.Pointer[knownLimits]
	deferred    deferred
	// probes holds the channels on which the loop is to report how its next step went.
	probes chan chan<- error

	stepAlarm, restoreAlarm loop.Alarm
}

// New returns a dispatcher for workers whose leases last that long. Call Enroll and Start next.
func New(t throttle.Throttle, s *store.Store, e *transport.Endpoint, lease time.Duration, shutdown loop.Shutdown) *Dispatcher {
	return &Dispatcher{
		throttle: t, store: s, controls: store.NewCollection[control](s, "control"), roster: roster.New(s),
		endpoint: e, log: e.Log, shutdown: shutdown, probes: make(chan chan<- error, maxProbes),
		timeout: min(max(lease/4, 250*time.Millisecond), 2*time.Second),
	}
}

// Start gets the throttle working. From now on workers is told of grants, and
// restored is called whenever steps may have been lost, so that the sweep repeats them.
func (d *Dispatcher) Start(ctx context.Context, workers Workers, restored func()) error {
	d.workers, d.restored = workers, restored
	if err := d.restore(ctx); err != nil {
		return fmt.Errorf("set up the throttle: %w", err)
	}
	return nil
}

// Run makes the steps that no request brings about: when a ticket comes due, a session
// expires, changes were deferred, or a probe asks. It also restores a failed throttle.
func (d *Dispatcher) Run(ctx context.Context) {
	var restoring sync.WaitGroup
	defer restoring.Wait()
	restoring.Go(func() { d.runRestore(ctx) })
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
		if err != nil { // the cause is in the log; it names addresses, and probes are public
			return errors.New("slots cannot be counted: Redis is away, or is being rebuilt")
		}
		return nil
	case <-ctx.Done():
		return errors.New("the dispatch loop does not answer")
	}
}

// Epoch returns the highest epoch that this replica has heard of.
func (d *Dispatcher) Epoch() uint64 { return d.epoch.Load() }

// Available reports whether the throttle is believed to work.
func (d *Dispatcher) Available() bool { return !d.unavailable.Load() }

// call uses the throttle, unless it is known to fail: waiting for it would
// hold up outcomes and heartbeats, which can do without.
func call[T any](ctx context.Context, d *Dispatcher, use func(context.Context) (T, error)) (answer T, err error) {
	if !d.Available() {
		return answer, ErrUnavailable
	}
	// A step that was abandoned would lose its grants, so the caller cannot cancel it.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), d.timeout)
	defer cancel()
	if answer, err = use(ctx); err != nil {
		d.fail(err)
	}
	return answer, err
}
