package throttle

import "slices"

// A batch exists while it has leases.
type batch struct {
	session *session
	stamp   Stamp
	arrived bool
	leases  map[string]*lease // by ticket
	names   []string          // of the tickets that it has ever had a lease on, in order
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
		Stamp: b.stamp, Members: l.members, Arrived: b.arrived,
	}
}

func (s *state) findBatch(id BatchID) *batch {
	if w := s.sessions[id.Session]; w != nil {
		return w.batches[id.Stamp]
	}
	return nil
}

// batch returns a batch of w. If it is new, the caller must put a lease in it.
func (s *state) batch(w *session, stamp Stamp) *batch {
	b := w.batches[stamp]
	if b == nil {
		b = &batch{session: w, stamp: stamp, leases: map[string]*lease{}}
		w.batches[stamp] = b
		w.issued, s.clock = max(w.issued, stamp), max(s.clock, stamp)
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

// free ends the lease on those of the members that it has.
func (s *state) free(l *lease, members Members, putBack bool) {
	b, t := l.batch, l.ticket
	if members &= l.members; members == 0 {
		return
	}
	s.occupy(l, -members.count())
	if l.members &^= members; l.members == 0 {
		t.leases = slices.DeleteFunc(t.leases, func(other *lease) bool { return other == l })
		if delete(b.leases, t.name); len(b.leases) == 0 {
			delete(b.session.batches, b.stamp)
		}
	}
	if putBack {
		t.recheck = true
		s.enqueue(t, members)
	} else {
		s.ended += members.count()
		t.lane.counts.ended += members.count()
	}
}

// occupy counts slots against every limit.
func (s *state) occupy(l *lease, slots int) {
	s.running += slots
	s.countRunning(l.ticket, slots)
	l.batch.session.used += slots
	s.settleSession(l.batch.session)
}

func (s *state) release(r Release) {
	if b := s.findBatch(BatchID{r.Session, r.Stamp}); b != nil && b.leases[r.Ticket] != nil {
		s.free(b.leases[r.Ticket], r.Members, r.Return)
	}
	if t := s.tickets[r.Ticket]; t != nil && !r.Return {
		s.drop(t, r.Members)
	}
}

func (s *state) returnBatch(b *batch) {
	for _, l := range b.held() {
		s.free(l, l.members, true)
	}
}

// reconcile makes the leases of w agree with what its worker holds.
func (s *state) reconcile(w *session, holding []Held, floor Stamp) {
	stated := make(map[*lease]Members, len(holding))
	for _, h := range holding {
		if h.Members != 0 {
			b := s.batch(w, h.Stamp)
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
				s.free(l, ^stated[l], true)
			}
		}
	}
}
