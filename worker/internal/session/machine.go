// Package session holds a worker's side of the protocol as a state machine. It
// has no clock, goroutine or connection: its owner tells it what happened, and
// asks [Machine.Next] what to do.
package session

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
)

// Config configures a [Machine]. All fields but Labels, Priority and ExitWhenStuck are required.
type Config struct {
	Worker       string
	Labels       map[string]string
	Steps        map[string][]string
	Priority     int
	Concurrency  int
	DrainTimeout time.Duration
	// ExitWhenStuck is how long a handler may ignore a stop before the machine ends.
	ExitWhenStuck time.Duration
	// NewID returns a token that no session has had.
	NewID  func() string
	Logger *slog.Logger
}

// A Machine is the state of a worker through all its sessions. It is not safe
// for concurrent use.
type Machine struct {
	cfg     Config
	types   []string
	warm    []protocol.Warm
	session *session

	// attempts holds, by lease, those that wait or whose handler has not returned.
	attempts map[string]*Attempt
	waiting  []*Attempt // in order of arrival
	standbys standbys
	running  int
	// Attempts are numbered as they arrive. Receipts are flushed up to a number.
	arrived, flushed uint64
	flushing         bool
	stops            []Stop // not yet handed to the owner
	earlyStops       recentLeases
	// stopping lists the running attempts that were told to stop, in that order.
	stopping []*Attempt

	outbox outbox
	link   link
	exit   exit
}

// An Attempt is a task that the worker holds.
type Attempt struct {
	Task protocol.Task
	// The owner sets and calls Cancel.
	Cancel context.CancelCauseFunc
	// The owner sets Killable if the handler runs a process, which is killed within
	// StopGrace of a stop.
	Killable atomic.Bool
	// The owner sets Took to the time spent in the handler, before it calls Returned.
	Took time.Duration

	session *session
	number  uint64
	started bool
	// A standby has the time of its arrival and, once it has started, of its wait.
	arrivedAt time.Time
	waited    time.Duration
	// settled says that the handler's outcome no longer counts, because the
	// attempt has timed out or the task was canceled.
	settled  bool
	progress []byte
	// timeout is the failure of an attempt that has timed out.
	timeout *schema.Error
	stop    stopState
}

// A Stop is a command to cancel a handler.
type Stop struct {
	Attempt *Attempt
	Cause   error
}

// Actions are what the owner must do now, in the order of the fields.
type Actions struct {
	Stop []Stop
	// Done says that the machine has ended, and Err what it left undone.
	Done bool
	Err  error
	// Session is the one whose pushes the owner must listen to.
	Session string
	// Start lists handlers to run. Each must end in a call of Returned.
	Start []*Attempt
	// Flush asks to flush the receipts, and then to call Flushed with this
	// number. Zero asks nothing.
	Flush uint64
	// Sync is to be sent. Its answer goes to Answered, or a failure to Failed.
	Sync *protocol.Sync
	// Wake is when to call Next again if nothing happens before.
	Wake time.Time
}

// New returns a machine that is about to open its first session.
func New(cfg Config, types []string, now time.Time) *Machine {
	m := &Machine{cfg: cfg, types: types, attempts: map[string]*Attempt{}}
	m.link.lease = assumedLease
	m.outbox.progress = map[*Attempt]struct{}{}
	m.openSession(now)
	return m
}

// SetTypes changes the types that the worker offers to run, and the steps of those that are flows.
func (m *Machine) SetTypes(types []string, steps map[string][]string, now time.Time) {
	m.types, m.cfg.Steps = types, steps
	m.session.beatBy(now)
}

// SetWarm changes the tasks that the worker can start without a set-up. Changes
// that come close together share a heartbeat.
func (m *Machine) SetWarm(warm []protocol.Warm, now time.Time) {
	m.warm = warm
	m.session.beatBy(now.Add(warmDelay))
}

// Next returns what there is to do. Call it after every other method.
func (m *Machine) Next(now time.Time) Actions {
	m.watchLease(now)
	m.watchDrain(now)
	checkAt := m.watchStopping(now)
	m.watchReply(now)
	m.watchStandbys(now)
	m.session.raiseFloor(now)
	if len(m.attempts) > 0 || len(m.outbox.entries) > 0 {
		m.session.busyAt = now
	}

	actions := Actions{Stop: m.stops, Session: m.session.id}
	m.stops = nil
	if actions.Done, actions.Err = m.ended(now); actions.Done {
		return actions
	}
	actions.Start = m.start(now)
	if m.flushed < m.arrived && !m.flushing {
		actions.Flush, m.flushing = m.arrived, true
	}
	if due := m.syncDue(now); !due.IsZero() && !due.After(now) && m.link.awaited == nil {
		actions.Sync = m.compose(now)
	}
	actions.Wake = earliest(m.syncDue(now), m.session.deadline, m.session.floorAt, m.exit.stopAt, m.exit.giveUpAt, checkAt, m.standbys.lapseAt())
	return actions
}

// earliest returns the first of the times that are set, or zero.
func earliest(times ...time.Time) (first time.Time) {
	for _, t := range times {
		if !t.IsZero() && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	return first
}

// reached reports whether t is set and has come.
func reached(t, now time.Time) bool { return !t.IsZero() && !now.Before(t) }

func latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
