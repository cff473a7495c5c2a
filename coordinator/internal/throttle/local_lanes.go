package throttle

import "github.com/taskweir/taskweir/schema"

// A lane is the tickets that have the same demand. It exists while it has any. While its round
// robin has a queue, the lane is listed among the ready lanes or waits at a gate.
type lane struct {
	waiter
	demand
	counts  *typeCounts
	scopes  []string // the names of those that its tasks count in
	crew    *crew    // see [state.crewOf]
	tickets int
	queues  map[string]*queue // by key
	round   minHeap[*waiter]  // the queues that may run
	// queued counts the lane's tasks. Of those, readyTasks are in the round robin, and of those, unkeyed have no key.
	queued, readyTasks, unkeyed int
	reason                      Reason // what it is counted under in its type
}

// openLane finds a lane or makes it.
func (s *state) openLane(d demand) *lane {
	l := s.lanes[d]
	if l == nil {
		l = &lane{demand: d, counts: s.countsOf(d.typ), scopes: []string{typeScope(d.typ)}, queues: map[string]*queue{}}
		l.waiter = waiter{priority: d.priority, asLane: l}
		l.counts.lanes++
		s.lanes[d] = l
	}
	return l
}

func (s *state) touchLane(l *lane) {
	if !l.touched {
		l.touched = true
		s.touchedLanes = append(s.touchedLanes, l)
	}
}

// setReason counts a lane under what it waits for, or under nothing.
func (s *state) setReason(l *lane, reason Reason) {
	waiting := s.touchType(l.counts).waiting
	waiting[l.reason]--
	waiting[reason]++
	if l.reason == schema.ReasonBusy {
		s.busy--
	}
	if reason == schema.ReasonBusy {
		s.busy++
	}
	l.reason = reason
}

// laneBlocker returns the gate that keeps all of a lane's tasks from starting, or nil. Workers that
// are only full are not looked at.
func (s *state) laneBlocker(l *lane) (*scope, Reason) {
	if c := s.crewOf(l); c.empty() {
		return s.crewGate(c), schema.ReasonLabels
	}
	for _, name := range l.scopes {
		if c := s.scope(scopeID{name: name}); c.allowance(s.now) <= 0 {
			return c, c.reason(s.now)
		}
	}
	return nil, ""
}

func (s *state) parkLane(l *lane, gate *scope, reason Reason) {
	s.park(&l.waiter, gate)
	s.setReason(l, reason)
}

// withdrawLane takes a lane out of the ready ones, or away from its gate.
func (s *state) withdrawLane(l *lane) {
	if l.gate != nil {
		s.unpark(&l.waiter)
	}
	if l.listed {
		l.listed = false
		s.ready.set(&l.waiter, false)
	}
}

// isCommon reports whether the lane shares its type's turn. A lane with requirements or an environment
// starts behind all others instead, because a stream of new ones would starve them.
func (l *lane) isCommon() bool { return l.requires == "" && l.env == "" }

// placeLane puts a lane where it belongs, unless it is there already.
func (s *state) placeLane(l *lane) {
	l.touched = false
	switch {
	case l.queued == 0:
		s.withdrawLane(l)
		s.setReason(l, "")
		l.serial = 0
	case l.round.empty():
		s.withdrawLane(l)
		s.setReason(l, schema.ReasonKeyLimit)
	case !l.listed && l.gate == nil:
		s.listLane(l)
	}
}

func (s *state) listLane(l *lane) {
	if l.serial == 0 {
		s.turn++
		l.turn, l.serial = s.turn, s.turn
		if l.isCommon() {
			l.turn = l.counts.turn - 1
		}
	}
	gate, reason := s.laneBlocker(l)
	if gate != nil {
		s.parkLane(l, gate, reason)
		return
	}
	l.listed = true
	s.ready.set(&l.waiter, true)
	s.setReason(l, schema.ReasonBusy)
}

// countTickets counts tickets into a lane or out of it.
func (s *state) countTickets(l *lane, added int) {
	l.tickets += added
	if l.tickets == 0 {
		s.emptyLanes = append(s.emptyLanes, l)
	}
}

func (s *state) forgetIfEmpty(l *lane) {
	if l.tickets == 0 && s.lanes[l.demand] == l {
		delete(s.lanes, l.demand)
		s.touchType(l.counts).lanes--
	}
}
