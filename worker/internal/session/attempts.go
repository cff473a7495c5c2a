package session

import (
	"slices"
	"time"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
)

// maxAttempts bounds what the worker takes in. Coordinators can pass its
// capacity only by standbys, and by the handlers left over from an earlier session.
const maxAttempts = 3 * protocol.MaxCapacity

// Pushed handles a push for the named session, and reports whether to send a
// receipt. The owner must send it before it next calls [Machine.Next].
func (m *Machine) Pushed(sessionID string, push *protocol.Push, now time.Time) (receipt bool) {
	m.watchLease(now)
	s := m.session
	if sessionID != s.id {
		return false
	}
	m.cancel(push.Stop, now)
	if push.Epoch > s.epoch {
		s.beatBy(now)
	}
	if len(push.Tasks) > 0 && push.Epoch == s.epoch && push.Stamp <= s.floor {
		s.noteLate(push.Stamp, m.link.lease)
	}
	if !m.accepts(push) {
		return false
	}
	s.newestStamp = max(s.newestStamp, push.Stamp)
	s.busyAt = now
	if s.idleSeq > 0 {
		s.beatBy(now)
	}
	for _, task := range push.Tasks {
		m.hold(task, push.Standby, now)
	}
	if m.exit.draining {
		m.giveBackWaiting()
	}
	return true
}

func (m *Machine) accepts(push *protocol.Push) bool {
	s := m.session
	return len(push.Tasks) > 0 && len(m.attempts)+len(push.Tasks) <= maxAttempts &&
		!s.deadline.IsZero() && push.Epoch == s.epoch && push.Stamp > s.floor && !m.exit.leaving
}

func (m *Machine) hold(task protocol.Task, standby bool, now time.Time) {
	if m.attempts[task.Lease] != nil {
		return
	}
	m.arrived++
	a := &Attempt{Task: task, session: m.session, number: m.arrived}
	if m.earlyStops.has(task.Lease) {
		m.release(a, protocol.Outcome{})
		return
	}
	m.attempts[task.Lease] = a
	if standby {
		m.standbys.add(a, now)
	} else {
		m.waiting = append(m.waiting, a)
	}
}

// Flushed ends the flush that [Actions.Flush] asked for.
func (m *Machine) Flushed(upTo uint64) { m.flushed, m.flushing = upTo, false }

// start returns the waiting attempts that may run now.
func (m *Machine) start(now time.Time) []*Attempt {
	if m.session.idleSeq > 0 {
		return nil
	}
	n := 0
	for n < len(m.waiting) && m.running < m.cfg.Concurrency && m.waiting[n].number <= m.flushed {
		m.waiting[n].started = true
		m.running++
		n++
	}
	starting := slices.Clone(m.waiting[:n])
	m.waiting = slices.Delete(m.waiting, 0, n)
	return m.startStandbys(starting, now)
}

// Progressed keeps the latest progress of a running handler.
func (m *Machine) Progressed(a *Attempt, progress []byte) {
	if !m.counts(a) {
		return
	}
	a.progress = progress
	if a.session == m.session {
		m.outbox.progress[a] = struct{}{}
	}
}

// TimedOut fails the attempt. Its slot stays taken until the handler returns.
//
// The failure lets the retry start. So for a killable attempt it is held back until the
// handler returns with it, or until the kill is overdue.
func (m *Machine) TimedOut(a *Attempt, failure *schema.Error, now time.Time) {
	if m.counts(a) {
		a.timeout = failure
		m.noteStop(a, ErrTimeout, now)
		m.watchStopping(now)
	}
}

// counts reports whether the handler of a can still say how the attempt went.
func (m *Machine) counts(a *Attempt) bool { return m.attempts[a.Task.Lease] == a && !a.settled }

// Returned takes the outcome of a handler, which need not name its lease.
func (m *Machine) Returned(a *Attempt, outcome protocol.Outcome, now time.Time) {
	m.running--
	m.forgetStop(a, now)
	if a.settled {
		outcome = protocol.Outcome{}
	}
	m.release(a, outcome)
	m.standbys.noteReturn(a, now)
	if a.session == m.session {
		m.outbox.noteVacancy(a.Task.Type)
	} else {
		m.session.beatBy(now) // the capacity has grown
	}
}

func (m *Machine) release(a *Attempt, outcome protocol.Outcome) {
	delete(m.attempts, a.Task.Lease)
	m.outbox.add(a, outcome)
}

func (m *Machine) giveBackWaiting() {
	for _, a := range m.waiting {
		m.release(a, protocol.Outcome{Again: new(schema.Duration)})
	}
	m.waiting = nil
	m.giveBackStandbys()
}

// cancel carries out a coordinator's command to stop.
func (m *Machine) cancel(leases []string, now time.Time) {
	for _, lease := range leases {
		switch a := m.attempts[lease]; {
		case a == nil:
			m.earlyStops.add(lease)
		case !a.started:
			m.waiting, m.standbys.held = without(m.waiting, a), without(m.standbys.held, a)
			m.release(a, protocol.Outcome{})
		case !a.settled:
			a.settled = true
			m.stops = append(m.stops, Stop{a, ErrCanceled})
			m.noteStop(a, ErrCanceled, now)
		}
	}
}

func without(attempts []*Attempt, a *Attempt) []*Attempt {
	return slices.DeleteFunc(attempts, func(other *Attempt) bool { return other == a })
}

// Give the waiting attempts back before calling stopAll.
func (m *Machine) stopAll(cause error, now time.Time) {
	for _, a := range m.attempts {
		m.stops = append(m.stops, Stop{a, cause})
		m.noteStop(a, cause, now)
	}
}

func (m *Machine) holdsNothing() bool { return len(m.attempts) == 0 && len(m.outbox.entries) == 0 }

// recentLeases remembers at least the last MaxCapacity leases added, which is
// the most that can be on their way to the worker.
type recentLeases struct{ newer, older map[string]bool }

func (r *recentLeases) add(lease string) {
	if r.newer == nil || len(r.newer) >= protocol.MaxCapacity {
		r.newer, r.older = map[string]bool{}, r.newer
	}
	r.newer[lease] = true
}

func (r *recentLeases) has(lease string) bool { return r.newer[lease] || r.older[lease] }
