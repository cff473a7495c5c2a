package throttle

import (
	"cmp"
	"strings"
)

// A ticket exists while any of its members waits or is leased. No member does both.
type ticket struct {
	place   // in its queue, or in state.scheduled while due is not zero
	age     age
	name    string
	lane    *lane
	key     string
	order   uint64
	serial  int64 // tells apart the tickets that went to the back at the same order
	due     Stamp
	recheck bool
	waiting Members
	gone    Members // finished or dropped: never queued again
	leases  []*lease
}

// toTheBack is the serial of such a ticket until it is queued.
const toTheBack = -1

func (t *ticket) before(other *ticket) bool {
	if t.due != 0 {
		return cmp.Or(cmp.Compare(t.due, other.due), strings.Compare(t.name, other.name)) < 0
	}
	return cmp.Or(cmp.Compare(t.order, other.order), cmp.Compare(t.serial, other.serial), strings.Compare(t.name, other.name)) < 0
}

// offered is false while the ticket is known only from a heartbeat.
func (t *ticket) offered() bool { return t.lane.demand.priority != unknownPriority }

func (t *ticket) leased() (members Members) {
	for _, l := range t.leases {
		members |= l.members
	}
	return members
}

func (s *state) newTicket(name string, l *lane, key string) *ticket {
	t := &ticket{name: name, lane: l, key: key}
	t.age.ticket, s.tickets[name] = t, t
	s.countTickets(l, 1)
	return t
}

// countLeased counts slots against the limits of a ticket's lane and key. Standbys count only for the key.
func (s *state) countLeased(t *ticket, slots int, standby bool) {
	counts := s.touchType(t.lane.counts)
	if standby {
		counts.standby += slots
	} else {
		counts.running += slots
		for _, name := range t.lane.scopes {
			s.countIn(s.scope(scopeID{name: name}), slots)
		}
	}
	for _, c := range s.keyScopes(t.lane, t.key) {
		s.countIn(c, slots)
	}
}

func (s *state) countIn(c *scope, slots int) {
	if c.rule.cap > 0 {
		c.running += slots
		s.touch(c)
	}
}

// setWaiting is the one place where members enter and leave a queue or the
// schedule, and where a ticket ends.
func (s *state) setWaiting(t *ticket, members Members) {
	if members != t.waiting {
		added := members.count() - t.waiting.count()
		t.waiting = members
		if t.due != 0 {
			s.touchType(t.lane.counts).scheduled += added
			s.scheduled.set(t, members != 0)
		} else {
			s.requeue(t, added)
		}
	}
	if members == 0 && len(t.leases) == 0 {
		delete(s.tickets, t.name)
		s.countTickets(t.lane, -1)
	}
}

func (s *state) requeue(t *ticket, added int) {
	if t.serial == toTheBack {
		s.turn++
		t.order, t.serial = s.order, s.turn
	}
	q := t.lane.queueOf(t.key)
	s.countQueued(q, added)
	q.tickets.set(t, t.waiting != 0)
	t.lane.counts.byAge.set(&t.age, t.waiting != 0)
}

// enqueue makes the members wait, except those that are gone or leased.
func (s *state) enqueue(t *ticket, members Members) {
	if !t.offered() {
		members = 0
	}
	s.setWaiting(t, t.waiting|members&^t.gone&^t.leased())
}

func (s *state) drop(t *ticket, members Members) {
	t.gone |= members
	s.setWaiting(t, t.waiting&^members)
}

func (s *state) offer(o *Offer) {
	if o.Revision <= s.watermark {
		return
	}
	t := s.tickets[o.Ticket]
	switch {
	case t == nil:
		t = s.newTicket(o.Ticket, s.openLane(o.demand()), o.Key)
	case t.offered():
		s.drop(t, ^o.Members)
		return
	default:
		s.move(t, s.openLane(o.demand()), o.Key)
	}
	s.order, t.order = max(s.order, o.Order), o.Order
	if o.ToTheBack {
		t.serial = toTheBack
	}
	if o.dueStamp() > s.now {
		t.due = o.dueStamp()
	}
	t.recheck = t.recheck || o.Recheck
	t.gone |= ^o.Members
	s.enqueue(t, o.Members)
}

// move puts a ticket that was adopted from a heartbeat in the lane and under the key of its record.
func (s *state) move(t *ticket, l *lane, key string) {
	slots := 0
	for _, held := range t.leases {
		slots += held.members.count()
	}
	s.countLeased(t, -slots, false)
	s.countTickets(t.lane, -1)
	t.lane, t.key = l, key
	s.countTickets(l, 1)
	s.countLeased(t, slots, false)
}

// promote queues tickets that have come due.
func (s *state) promote() {
	for range maxPromoted {
		if s.scheduled.empty() || s.scheduled.first().due > s.now {
			return
		}
		t := s.scheduled.first()
		members := t.waiting
		s.scheduled.set(t, false)
		t.lane.counts.scheduled -= members.count()
		t.due, t.waiting = 0, 0
		s.setWaiting(t, members)
	}
}
