package session

import (
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/taskweir/taskweir/internal/protocol"
)

// stuckAfter is how long a handler that was told to stop may take before it is called stuck.
const stuckAfter = 2 * time.Second

// A stopState is what has become of the first command to stop a handler.
type stopState struct {
	cause error
	at    time.Time
	stuck bool
}

func (m *Machine) noteStop(a *Attempt, cause error, now time.Time) {
	if a.stop.cause == nil {
		a.stop = stopState{cause: cause, at: now}
		m.stopping = append(m.stopping, a)
	}
}

// forgetStop is for a handler that has returned.
func (m *Machine) forgetStop(a *Attempt, now time.Time) {
	if a.stop.cause == nil {
		return
	}
	m.stopping = without(m.stopping, a)
	if a.stop.stuck {
		m.cfg.Logger.Info("a stuck handler has returned", "id", a.Task.ID, "type", a.Task.Type, "after", now.Sub(a.stop.at).Round(time.Second))
		m.session.beatBy(now)
	}
}

// watchStopping acts on the handlers that are slow to stop, and returns when to look again, or zero.
func (m *Machine) watchStopping(now time.Time) (next time.Time) {
	passed := func(t time.Time) bool {
		if t.After(now) {
			next = earliest(next, t)
		}
		return !t.After(now)
	}
	for _, a := range m.stopping {
		due := a.stop.at
		if a.Killable.Load() {
			due = due.Add(StopGrace)
		}
		if a.timeout != nil && !a.settled && passed(due) {
			m.outbox.add(a, protocol.Outcome{Error: a.timeout, Running: true})
			a.settled = true
		}
		if !a.stop.stuck && passed(due.Add(stuckAfter)) {
			m.declareStuck(a, now)
		}
		if m.cfg.ExitWhenStuck > 0 && m.exit.stuck == nil && passed(due.Add(m.cfg.ExitWhenStuck)) {
			m.exitFor(a, now)
		}
	}
	return next
}

func (m *Machine) declareStuck(a *Attempt, now time.Time) {
	a.stop.stuck = true
	m.cfg.Logger.Warn("a handler is stuck: it was told to stop, and keeps its slot until it returns",
		"id", a.Task.ID, "type", a.Task.Type, "attempt", a.Task.Attempt, "cause", a.stop.cause)
	m.session.beatBy(now)
}

func (m *Machine) exitFor(a *Attempt, now time.Time) {
	if m.exit.draining {
		return // it ends in any case, and its handlers have StopGrace
	}
	m.exit.stuck = fmt.Errorf("the handler of task %q, of type %q, is stuck: it has not returned %v after it was told that %s",
		a.Task.ID, a.Task.Type, m.cfg.ExitWhenStuck, a.stop.cause.Error())
	m.cfg.Logger.Error("stopping the worker, because a handler is stuck", "id", a.Task.ID, "type", a.Task.Type)
	m.Drain(now)
}

// Stuck yields the attempts whose handlers are stuck.
func (m *Machine) Stuck() iter.Seq[*Attempt] {
	return func(yield func(*Attempt) bool) {
		for _, a := range m.stopping {
			if a.stop.stuck && !yield(a) {
				return
			}
		}
	}
}

// stuckInSession describes the stuck handlers that hold leases. It has one for each type
// and key, which is enough to explain each limit.
func (m *Machine) stuckInSession() (listed []protocol.Stuck) {
	for a := range m.Stuck() {
		known := slices.ContainsFunc(listed, func(s protocol.Stuck) bool { return s.Type == a.Task.Type && s.Key == a.Task.Key })
		if a.session == m.session && !known && len(listed) < protocol.MaxStuck {
			listed = append(listed, protocol.Stuck{ID: a.Task.ID, Type: a.Task.Type, Key: a.Task.Key})
		}
	}
	return listed
}

func (m *Machine) holdsOnlyStuck() bool {
	return len(m.outbox.entries) == 0 && len(m.attempts) > 0 && len(slices.Collect(m.Stuck())) == len(m.attempts)
}
