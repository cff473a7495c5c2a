package throttle

import "slices"

// A batch exists while it has leases.
type batch struct {
	session *session
	batchKey
	arrived bool
	leases  map[string]*lease // by ticket
	names   []string          // of the tickets that it has ever had a lease on, in order
}

// Standbys are in a batch of their own, and move to an ordinary batch of the same stamp when they start.
type batchKey struct {
	stamp   Stamp
	standby bool
}

// held returns the batch's leases in the order in which it got them.
func (b *batch) held() (leases []*lease) {
	seen := map[string]bool{}
	for _, name := range b.names {
		if l := b.leases[name]; l != nil && !seen[name] {
			leases, seen[name] = append(leases, l), true
		}
	}
	return leases
}

type lease struct {
	batch   *batch
	ticket  *ticket
	members Members
}

func (l *lease) describe() Lease {
	b := l.batch
	return Lease{
		Session: b.session.id, Worker: b.session.worker, Ticket: l.ticket.name,
		Stamp: b.stamp, Members: l.members, Arrived: b.arrived, Standby: b.standby,
	}
}

// findBatches returns the ordinary batch of that id and the one of standbys, if they exist.
func (s *state) findBatches(id BatchID) (found []*batch) {
	for _, standby := range []bool{false, true} {
		if w := s.sessions[id.Session]; w != nil && w.batches[batchKey{id.Stamp, standby}] != nil {
			found = append(found, w.batches[batchKey{id.Stamp, standby}])
		}
	}
	return found
}

// batch returns a batch of w. If it is new, the caller must put a lease in it.
func (s *state) batch(w *session, key batchKey) *batch {
	b := w.batches[key]
	if b == nil {
		b = &batch{session: w, batchKey: key, leases: map[string]*lease{}}
		w.batches[key] = b
		w.issued, s.clock = max(w.issued, key.stamp), max(s.clock, key.stamp)
	}
	return b
}

// addLease leases members of t as part of b.
func (s *state) addLease(b *batch, t *ticket, members Members) {
	l := b.leases[t.name]
	if l == nil {
		l = &lease{batch: b, ticket: t}
		b.leases[t.name] = l
		b.names = append(b.names, t.name)
		t.leases = append(t.leases, l)
	}
	s.occupy(l, (members &^ l.members).count())
	l.members |= members
	s.setWaiting(t, t.waiting&^members)
}

// endLease ends a lease, which may be nil, on those of the members that it has, and returns them.
func (s *state) endLease(l *lease, members Members) Members {
	if l == nil || members&l.members == 0 {
		return 0
	}
	b, t := l.batch, l.ticket
	members &= l.members
	s.occupy(l, -members.count())
	l.members &^= members
	if l.members == 0 {
		t.leases = slices.DeleteFunc(t.leases, func(other *lease) bool { return other == l })
		delete(b.leases, t.name)
	}
	if len(b.leases) == 0 {
		delete(b.session.batches, b.batchKey)
	}
	return members
}

func (s *state) putBack(t *ticket, members Members) {
	if members != 0 {
		t.recheck = true
		s.enqueue(t, members)
	}
}

// occupy counts slots against every limit.
func (s *state) occupy(l *lease, slots int) {
	w := l.batch.session
	if l.batch.standby {
		w.standby += slots
	} else {
		s.running += slots
		w.used += slots
	}
	s.countLeased(l.ticket, slots, l.batch.standby)
	s.settleSession(w)
}

func (s *state) release(r Release) {
	t := s.tickets[r.Ticket]
	if t == nil {
		return
	}
	var freed Members
	for _, b := range s.findBatches(BatchID{r.Session, r.Stamp}) {
		freed |= s.endLease(b.leases[r.Ticket], r.Members)
	}
	if r.Return {
		s.putBack(t, freed)
		return
	}
	s.ended += freed.count()
	t.lane.counts.ended += freed.count()
	s.drop(t, r.Members)
}

func (s *state) returnBatch(b *batch) {
	for _, l := range b.held() {
		s.putBack(l.ticket, s.endLease(l, l.members))
	}
}

// reconcile makes the leases of w agree with what its worker holds.
func (s *state) reconcile(w *session, holding []Held, floor Stamp) {
	stated := make(map[*lease]Members, len(holding))
	for _, h := range holding {
		if h.Members != 0 {
			s.start(Start{w.id, h.Ticket, h.Stamp, h.Members})
			b := s.batch(w, batchKey{stamp: h.Stamp})
			b.arrived = true
			t := s.tickets[h.Ticket]
			if t == nil {
				t = s.newTicket(h.Ticket, s.openLane(h.demand()), h.Key)
			}
			s.addLease(b, t, h.Members)
			stated[b.leases[h.Ticket]] |= h.Members
		}
	}
	for _, b := range w.sortedBatches() {
		if b.stamp <= floor {
			for _, l := range b.held() {
				s.putBack(l.ticket, s.endLease(l, ^stated[l]))
			}
		}
	}
}
