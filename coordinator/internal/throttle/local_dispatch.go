package throttle

import "slices"

// A dispatcher makes the grants of one step. Free slots only decrease during a
// step, so a lane that cannot be served is not tried again.
type dispatcher struct {
	*state
	budget  int // tasks that the step may still grant
	batches []Batch
	filling map[*session]*draft
}

// A draft is the newest batch of a session in this step.
type draft struct {
	batch *batch
	index int // in dispatcher.batches
	size  int
}

// A share is the most that a lane gets in one turn.
type share struct {
	lane  *lane
	tasks int
}

// dispatch grants what it can, and reports whether it stopped to keep the step short.
func (s *state) dispatch() (batches []Batch, cutShort bool) {
	if s.awaited > 0 {
		return nil, false
	}
	d := dispatcher{state: s, budget: maxGranted, filling: map[*session]*draft{}}
	for d.slots() > 0 && !s.ready.empty() {
		for _, next := range d.round() {
			d.serve(next)
		}
	}
	return d.batches, d.budget == 0
}

// slots is how many more tasks may start, whatever their type.
func (d *dispatcher) slots() int {
	return min(d.budget, d.room, headroom(d.maxRunning, d.running))
}

// slotsFor returns the slots that a lane could get.
func (d *dispatcher) slotsFor(l *lane) int {
	if l.allowance(d.now) <= 0 {
		return 0
	}
	return min(l.room(), d.slots())
}

// round takes the next few lanes of the top priority that can be served, and
// divides the room among them.
func (d *dispatcher) round() []share {
	shares := make([]share, 0, roundLanes)
	priority := d.ready.first().priority
	for len(shares) < roundLanes && !d.ready.empty() && d.ready.first().priority == priority {
		l := d.ready.first()
		d.ready.set(l, false)
		d.touch(l.kind) // so that the lane is listed again after the step
		if slots := d.slotsFor(l); slots > 0 {
			shares = append(shares, share{l, slots})
		}
	}
	for i := range shares {
		shares[i].tasks = max(shares[i].tasks/len(shares), 1)
		if len(shares) == roundLanes {
			shares[i].tasks = min(shares[i].tasks, crowdedTurn)
		}
	}
	return shares
}

// serve gives a lane its turn, and spreads the tasks over the sessions with room.
func (d *dispatcher) serve(next share) {
	l := next.lane
	left := min(next.tasks, d.slotsFor(l), l.allowance(d.now))
	if left <= 0 {
		return
	}
	for left > 0 && l.ready > 0 {
		selected := l.selectSessions()
		for i, portion := range portions(selected, left, l.kind.limits.Selection) {
			if l.ready > 0 {
				d.turn++
				selected[i].turn = d.turn
				left -= d.takeTurns(l, selected[i], portion)
			}
		}
	}
	d.turn++
	l.turn = d.turn
	d.ready.set(l, true)
}

// takeTurns grants w up to that many tasks from the key queues of a lane, and returns
// how many their keys allowed.
func (d *dispatcher) takeTurns(l *lane, w *session, tasks int) (granted int) {
	each := max(tasks/len(l.roundRobin.items), 1)
	for granted < tasks && l.ready > 0 {
		q := l.roundRobin.first()
		portion := min(each, tasks-granted, q.queued, q.key.headroom())
		d.grant(q, w, portion)
		d.turn++
		q.turn = d.turn
		d.settleKeys()
		granted += portion
	}
	d.budget -= granted
	l.kind.noteStarts(granted, d.now)
	return granted
}

// grant leases the first tasks of a key queue to w.
func (d *dispatcher) grant(q *keyQueue, w *session, tasks int) {
	for tasks > 0 {
		t, draft := q.tickets.first(), d.draft(w)
		members := t.waiting.lowest(min(tasks, headroom(d.maxInBatch, draft.size)))
		b := &d.batches[draft.index]
		if draft.batch.leases[t.name] == nil {
			b.Grants = append(b.Grants, Grant{Ticket: t.name, Members: members, Recheck: t.recheck})
		} else {
			b.Grants[slices.IndexFunc(b.Grants, func(g Grant) bool { return g.Ticket == t.name })].Members |= members
		}
		d.addLease(draft.batch, t, members)
		draft.size += members.count()
		tasks -= members.count()
	}
}

// draft returns a batch of w that is not yet full.
func (d *dispatcher) draft(w *session) *draft {
	current := d.filling[w]
	if current == nil || headroom(d.maxInBatch, current.size) == 0 {
		current = &draft{batch: d.batch(w, max(d.clock+1, d.now)), index: len(d.batches)}
		d.filling[w] = current
		d.batches = append(d.batches, Batch{Session: w.id, Worker: w.worker, Stamp: current.batch.stamp})
	}
	return current
}
