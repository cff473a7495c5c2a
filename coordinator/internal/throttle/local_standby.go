package throttle

import (
	"slices"

	"github.com/taskweir/taskweir/schema"
)

// passesSlots reports whether a lane's slots may go from one of its tasks to the next without a step.
func (d *dispatcher) passesSlots(l *lane) bool {
	othersBusy := d.busy
	if l.reason == schema.ReasonBusy {
		othersBusy--
	}
	if l.queued < l.counts.queued || othersBusy > 0 || headroom(d.cap, d.running) < 0 {
		return false
	}
	return !slices.ContainsFunc(l.scopes, func(name string) bool {
		c := d.scope(scopeID{name: name})
		return c.rule.paused || c.rule.rate > 0 || headroom(c.rule.cap, c.running) < 0
	})
}

// grantStandbys gives a session one standby of a lane for each slot that it has.
func (d *dispatcher) grantStandbys(w *session, l *lane) {
	if w == nil || w.expired || w.used > w.capacity || d.awaited > 0 || l.round.empty() {
		return
	}
	slots, c := min(w.used, l.counts.running), d.crewOf(l)
	isInCrew := len(c.except) == 0 && (slices.Contains(c.sessions, w) || slices.Contains(c.fleets, w.fleet))
	if slots >= minStandbySlots && slots > w.standby && d.passesSlots(l) && isInCrew {
		d.takeTurns(l, w, slots-w.standby, true)
		d.settle()
	}
}

// start turns members of a standby lease into an ordinary one of the same stamp.
func (s *state) start(start Start) {
	w := s.sessions[start.Session]
	if w == nil || w.standby == 0 {
		return
	}
	from := w.batches[batchKey{start.Stamp, true}]
	if from == nil || from.leases[start.Ticket] == nil {
		return
	}
	l := from.leases[start.Ticket]
	if members := l.members & start.Members; members != 0 {
		to := s.batch(w, batchKey{stamp: start.Stamp})
		to.arrived = true
		s.addLease(to, l.ticket, members)
		s.endLease(l, members)
	}
}
