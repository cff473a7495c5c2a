package throttle

import (
	"slices"

	"github.com/taskweir/taskweir/schema"
)

// A dispatcher makes the grants of one step.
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

// dispatch grants what it can, unless that would make the step long.
func (d *dispatcher) dispatch() {
	d.settle()
	for d.moves > 0 && d.hasWork() {
		for _, next := range d.round() {
			d.serve(next)
		}
		d.settle()
	}
}

func (d *dispatcher) hasWork() bool {
	return d.slots() > 0 && len(d.ready.items)+len(d.unfinished) > 0
}

// slots is how many more tasks may start, whatever their type.
func (d *dispatcher) slots() int {
	if d.awaited > 0 {
		return 0
	}
	return min(d.budget, d.room, headroom(d.cap, d.running))
}

// round takes the next few lanes of one priority that can be served, and divides the room
// among them. It parks the lanes that it passes over.
func (d *dispatcher) round() []share {
	shares := make([]share, 0, roundLanes)
	for len(shares) < roundLanes && d.moves > 0 && !d.ready.empty() {
		l := d.ready.first().asLane
		if len(shares) > 0 && l.demand.priority != shares[0].lane.demand.priority {
			break
		}
		d.withdrawLane(l)
		gate, reason := d.laneBlocker(l)
		if gate == nil && l.crew.room() == 0 {
			gate, reason = d.crewGate(l.crew), schema.ReasonBusy
		}
		if gate != nil {
			d.moves--
			d.parkLane(l, gate, reason)
			continue
		}
		shares = append(shares, share{l, min(l.crew.room(), d.slots())})
	}
	for i := range shares {
		shares[i].tasks = max(shares[i].tasks/len(shares), 1)
		if len(shares) == roundLanes {
			shares[i].tasks = min(shares[i].tasks, crowdedTurn)
		}
	}
	return shares
}

// demandOf estimates how many of a lane's tasks its limits let start. It is above zero if one can.
func (d *dispatcher) demandOf(l *lane) int {
	tasks := l.readyTasks
	for _, name := range l.scopes {
		c := d.scope(scopeID{name: name})
		tasks = min(tasks, c.allowance(d.now))
		if perKey := c.rule.perKey; perKey != nil && perKey.cap > 0 {
			tasks = min(tasks, l.unkeyed+len(l.round.items)*min(perKey.cap, maxGranted))
		}
	}
	return tasks
}

// serve gives a lane its turn, and spreads the tasks over the sessions with room.
func (d *dispatcher) serve(next share) {
	l := next.lane
	left, selection := min(next.tasks, d.slots(), l.crew.room(), d.demandOf(l)), d.ruleOf(scopeID{name: l.scopes[0]}).selection
	d.touchLane(l)
	if left <= 0 {
		return
	}
	for left > 0 && !l.round.empty() && d.moves > 0 {
		selected := l.selectSessions(selection)
		for i, portion := range portions(selected, left, selection) {
			if !l.round.empty() {
				d.turn++
				selected[i].turn = d.turn
				left -= d.takeTurns(l, selected[i], portion, false)
				d.settleSession(selected[i])
			}
		}
	}
	d.turn++
	l.turn = d.turn
	if l.isCommon() {
		l.counts.turn = d.turn
	}
}

// takeTurns grants w up to that many tasks from the queues of a lane, and returns
// how many their keys allowed.
func (d *dispatcher) takeTurns(l *lane, w *session, tasks int, standby bool) (granted int) {
	each := max(tasks/len(l.round.items), 1)
	for granted < tasks && !l.round.empty() && d.moves > 0 {
		q := l.round.first().asQueue
		portion := min(each, tasks-granted, q.queued)
		for _, c := range d.keyScopes(l, q.key) {
			portion = min(portion, c.allowance(d.now))
		}
		d.withdrawQueue(q)
		if portion > 0 {
			d.grant(q, w, portion, standby)
			granted += portion
		} else {
			d.moves--
		}
		d.placeQueue(q)
	}
	d.budget -= granted
	for _, name := range l.scopes {
		if granted > 0 {
			d.noteStarts(d.scope(scopeID{name: name}), granted, d.now)
		}
	}
	return granted
}

// grant leases the first tasks of a queue to w.
func (d *dispatcher) grant(q *queue, w *session, tasks int, standby bool) {
	for tasks > 0 {
		t, draft := q.tickets.first(), d.draft(w, standby)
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
func (d *dispatcher) draft(w *session, standby bool) *draft {
	current := d.filling[w]
	if current == nil || headroom(d.maxInBatch, current.size) == 0 || current.batch.standby != standby {
		current = &draft{batch: d.batch(w, batchKey{max(d.clock+1, d.now), standby}), index: len(d.batches)}
		d.filling[w] = current
		d.batches = append(d.batches, Batch{Session: w.id, Worker: w.worker, Stamp: current.batch.stamp, Standby: standby})
	}
	return current
}
