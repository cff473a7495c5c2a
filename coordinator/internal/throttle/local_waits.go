package throttle

import (
	"cmp"
	"fmt"
	"slices"
)

// A waiter is a lane or a queue with tasks. It is either listed, to be served in its turn, or it waits
// at the one scope that is in its way, its gate. No step looks at it again until that scope has room.
type waiter struct {
	place // in the ready lanes, a round robin, or the waiters of its gate
	// Waiters are served by priority, then turn, then serial.
	priority     int
	turn, serial int64
	listed       bool
	gate         *scope
	touched      bool

	// One of these is set.
	asLane  *lane
	asQueue *queue
}

func (w *waiter) before(other *waiter) bool {
	return cmp.Or(cmp.Compare(other.priority, w.priority), cmp.Compare(w.turn, other.turn), cmp.Compare(w.serial, other.serial)) < 0
}

func (s *state) park(w *waiter, gate *scope) {
	w.gate = gate
	gate.waiters.set(w, true)
	s.touch(gate)
}

func (s *state) unpark(w *waiter) {
	w.gate.waiters.set(w, false)
	s.touch(w.gate)
	w.gate = nil
}

// crewGate returns the scope at which lanes wait for the workers of a crew.
func (s *state) crewGate(c *crew) *scope {
	name := fmt.Appendf(nil, "c%d", c.version)
	for _, f := range c.fleets {
		name = fmt.Appendf(name, "%q", f.id)
	}
	for _, w := range slices.Concat(c.except, c.sessions) {
		name = fmt.Appendf(name, " %q", w.id)
	}
	gate := s.scope(scopeID{name: string(name)})
	gate.crew, s.crewGates[gate] = c, true
	return gate
}

// touchCrewsOf is for a session that has got room.
func (s *state) touchCrewsOf(w *session) {
	for gate := range s.crewGates {
		if slices.Contains(gate.crew.fleets, w.fleet) || slices.Contains(gate.crew.sessions, w) {
			s.touch(gate)
		}
	}
}

// changeCrews makes all lanes find their crews anew, also those that wait for one.
func (s *state) changeCrews() {
	s.crews++
	for gate := range s.crewGates {
		s.touch(gate)
	}
}

func (s *state) isOpen(gate *scope) bool {
	if gate.crew != nil {
		return gate.crew.version != s.crews || gate.crew.room() > 0
	}
	return gate.allowance(s.now) > 0
}

// wakeAt lets the first few waiters of an open gate try again. The others follow while it stays open.
// One free slot can open the gates of many crews, so only a few lanes are woken at a time.
func (s *state) wakeAt(gate *scope, wakeable *int) {
	if gate.waiters.empty() || !s.isOpen(gate) {
		return
	}
	count := min(wokenAtOnce, len(gate.waiters.items))
	if gate.crew != nil {
		count = min(count, *wakeable)
		*wakeable -= count
	}
	for range count {
		w := gate.waiters.first()
		s.unpark(w)
		if w.asLane != nil {
			s.touchLane(w.asLane)
		} else {
			s.placeQueue(w.asQueue)
		}
	}
	if !gate.waiters.empty() {
		s.unfinished = append(s.unfinished, gate.scopeID)
	}
}

// settle wakes the waiters of the gates that have opened, and places the queues and lanes that have changed.
func (s *state) settle() {
	for _, id := range s.unfinished {
		s.touch(s.scope(id))
	}
	s.unfinished = s.unfinished[:0]
	wakeable := 2 * wokenAtOnce
	for _, gate := range s.touchedScopes {
		s.wakeAt(gate, &wakeable)
	}
	if len(s.unfinished) > 0 {
		s.moves -= 2 * wokenAtOnce
	}
	drain(&s.touchedQueues, func(q *queue) {
		q.touched = false
		s.placeQueue(q)
	})
	drain(&s.touchedLanes, s.placeLane)
	drain(&s.touchedScopes, s.settleScope)
}

// drain passes each item of a list to a function, and empties the list.
func drain[T any](touched *[]T, handle func(T)) {
	for _, item := range *touched {
		handle(item)
	}
	clear(*touched)
	*touched = (*touched)[:0]
}
