package throttle

// A ticket exists while any of its members waits or is leased. No member does both.
type ticket struct {
	place // in its key queue, or in state.scheduled while due is not zero
	demand
	age      age
	name     string
	kind     *kind
	key      string
	priority int
	order    uint64
	due      Stamp
	offered  bool // false while it is known only from a heartbeat
	recheck  bool
	waiting  Members
	gone     Members // finished or dropped: never queued again
	leases   []*lease
}

func (t *ticket) before(other *ticket) bool {
	switch {
	case t.due != other.due:
		return t.due < other.due
	case t.due == 0 && t.order != other.order:
		return t.order < other.order
	}
	return t.name < other.name
}

func (t *ticket) leased() (members Members) {
	for _, l := range t.leases {
		members |= l.members
	}
	return members
}

// ticket returns the named ticket, which it makes if there is none.
func (s *state) ticket(name, typ, key string) *ticket {
	t := s.tickets[name]
	if t == nil {
		t = &ticket{name: name, kind: s.kind(typ), key: key}
		t.age.ticket = t
		s.tickets[name] = t
	}
	return t
}

// setWaiting is the one place where members enter and leave a lane or the
// schedule, and where a ticket ends.
func (s *state) setWaiting(t *ticket, members Members) {
	if members != t.waiting {
		k, added := s.touch(t.kind), members.count()-t.waiting.count()
		t.waiting = members
		if t.due != 0 {
			k.scheduled += added
			s.scheduled.set(t, members != 0)
		} else {
			s.countQueued(t, added)
		}
	}
	if members == 0 && len(t.leases) == 0 {
		delete(s.tickets, t.name)
	}
}

func (s *state) countQueued(t *ticket, added int) {
	q := s.keyQueue(t)
	q.queued += added
	q.lane.queued += added
	t.kind.queued += added
	if t.key == "" {
		q.lane.unkeyed += added
	}
	if t.order < q.order {
		q.order = t.order
		q.lane.roundRobin.set(q, q.position != 0)
	}
	q.tickets.set(t, t.waiting != 0)
	t.kind.byAge.set(&t.age, t.waiting != 0)
}

// enqueue makes the members wait, except those that are gone or leased.
func (s *state) enqueue(t *ticket, members Members) {
	if !t.offered {
		members = 0
	}
	s.setWaiting(t, t.waiting|members&^t.gone&^t.leased())
}

func (s *state) drop(t *ticket, members Members) {
	t.gone |= members
	s.setWaiting(t, t.waiting&^members)
}

func (s *state) offer(o Offer) {
	if o.Revision <= s.watermark {
		return
	}
	t := s.ticket(o.Ticket, o.Type, o.Key)
	if t.offered {
		s.drop(t, ^o.Members)
		return
	}
	s.retype(t, o.Type, o.Key)
	t.demand = demand{o.class(), o.Env, o.Requires}
	t.offered, t.priority, t.order = true, o.Priority, o.Order
	t.recheck = t.recheck || o.Recheck
	t.gone |= ^o.Members
	if due := o.dueStamp(); due > s.now {
		t.due = due
	}
	s.enqueue(t, o.Members)
}

// retype corrects the type and key of a ticket adopted from a heartbeat: the record's values win.
func (s *state) retype(t *ticket, typ, key string) {
	if t.kind.name == typ && t.key == key {
		return
	}
	slots := 0
	for _, l := range t.leases {
		slots += l.members.count()
	}
	s.countRunning(t, -slots)
	t.kind, t.key = s.kind(typ), key
	s.countRunning(t, slots)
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
		t.kind.scheduled -= members.count()
		t.due, t.waiting = 0, 0
		s.setWaiting(t, members)
	}
}
