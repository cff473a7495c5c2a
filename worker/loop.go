package worker

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/worker/internal/hosts"
	"github.com/taskweir/taskweir/worker/internal/pace"
	"github.com/taskweir/taskweir/worker/internal/process"
	"github.com/taskweir/taskweir/worker/internal/session"
)

var errClosed = errors.New("the worker's NATS connection is closed")

// A loop is one call of [Worker.Run]. Handlers and subscriptions tell the machine
// what happens, and the loop alone carries out what the machine decides.
type loop struct {
	*Worker
	// values is the parent of handlers' contexts: base, with the kill of the current lease.
	base, values context.Context
	killPrograms func()
	wake         chan struct{}
	stopping     <-chan struct{} // closed when the context of Run ends

	inbox   string
	session string // the one that pushes listens to
	pushes  *nats.Subscription
	// outgoing holds the writes to the connection, in order. One can block for long
	// on a dead link, and the loop must still stop handlers when their lease ends.
	outgoing chan func()
	launcher launcher
	pool     *hosts.Pool
	pacer    pace.Pacer
	// answeredBy is the coordinator that answered the last Sync, until the next is sent.
	answeredBy atomic.Pointer[string]
	buffer     []byte // of the last Sync

	machineMu sync.Mutex
	machine   *session.Machine
}

func newLoop(ctx context.Context, w *Worker) *loop {
	wake := make(chan struct{}, 1)
	return &loop{
		outgoing: make(chan func(), maxOutgoing),
		launcher: launcher{wake: wake},
		Worker:   w,
		base:     context.WithoutCancel(ctx),
		wake:     wake,
		stopping: ctx.Done(),
		inbox:    w.nc.NewInbox() + ".",
		machine: session.New(session.Config{
			Worker:        w.cfg.Name,
			Labels:        w.cfg.Labels,
			Steps:         w.flowSteps(),
			Priority:      w.cfg.Priority,
			Concurrency:   w.cfg.Concurrency,
			DrainTimeout:  w.cfg.DrainTimeout,
			ExitWhenStuck: w.cfg.ExitWhenStuck,
			NewID:         rand.Text,
			Logger:        w.cfg.Logger,
		}, w.types(), time.Now()),
	}
}

// tell passes an event to the machine. It never waits for the loop, so events
// that come while the loop is busy are acted on together.
func (l *loop) tell(event func(m *session.Machine, now time.Time)) {
	l.note(event)
	signal(l.wake)
}

// note is like tell, but does not wake the loop. The event waits for the next one.
func (l *loop) note(event func(m *session.Machine, now time.Time)) {
	l.machineMu.Lock()
	defer l.machineMu.Unlock()
	event(l.machine, time.Now())
}

func (l *loop) next() session.Actions {
	l.machineMu.Lock()
	defer l.machineMu.Unlock()
	return l.machine.Next(time.Now())
}

func (l *loop) run(ctx context.Context) error {
	l.values, l.killPrograms = process.WithKill(l.base)
	statuses := l.nc.StatusChanged(nats.CONNECTED, nats.CLOSED)
	defer l.nc.RemoveStatusListener(statuses)
	unsubscribe, err := l.subscribe()
	if err != nil {
		return err
	}
	defer unsubscribe()
	defer l.startWriting()()
	l.pool = l.newPool()
	defer l.pool.Close()

	timer := time.NewTimer(0)
	defer timer.Stop()
	stopping := l.stopping
	for {
		actions := l.next()
		l.perform(&actions)
		if actions.Done {
			return actions.Err
		}
		timer.Reset(time.Until(actions.Wake))
		select {
		case <-l.wake:
		case <-timer.C:
		case <-l.registered:
			types, steps := l.types(), l.flowSteps()
			l.tell(func(m *session.Machine, now time.Time) { m.SetTypes(types, steps, now) })
		case <-stopping:
			stopping = nil
			l.tell((*session.Machine).Drain)
		case status := <-statuses:
			if status == nats.CONNECTED {
				l.tell((*session.Machine).HeartbeatBy)
				continue
			}
			statuses = nil
			if ctx.Err() != nil {
				l.tell((*session.Machine).Drain) // so that a stop with nothing held is no failure
			}
			l.abort(errClosed)
		}
	}
}

func (l *loop) perform(actions *session.Actions) {
	for _, stop := range actions.Stop {
		stop.Attempt.Cancel(stop.Cause)
	}
	if slices.ContainsFunc(actions.Stop, func(s session.Stop) bool { return errors.Is(s.Cause, ErrLeaseLost) }) {
		l.killPrograms() // other tasks are about to get their slots, so there is no grace
		l.values, l.killPrograms = process.WithKill(l.base)
	}
	if actions.Done {
		return
	}
	if actions.Session != l.session {
		l.listen(actions.Session)
	}
	if len(actions.Start) > 0 {
		l.start(actions.Start)
	}
	if upTo := actions.Flush; upTo > 0 {
		l.flush(upTo)
	}
	if actions.Sync != nil {
		l.send(actions.Sync)
	}
}

func (l *loop) abort(cause error) {
	l.tell(func(m *session.Machine, now time.Time) { m.Abort(cause, now) })
}
