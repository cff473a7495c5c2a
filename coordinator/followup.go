package coordinator

import (
	"cmp"
	"context"
	"errors"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/record"
)

// A followUp collects what follows from writing records: events, a step of the
// throttle, and news for groups, graphs and flows. It is the fast way. The sweep
// is the sure one, for all but the events.
type followUp struct {
	c       *Coordinator
	events  *eventBatch
	step    throttle.Step
	changes []store.Change

	pages    []*record.Record
	news     []record.NodeUpdate
	flows    []target
	children []*record.Record // final graphs that flows may wait for

	// result is that of the first step, and stepErr the first failure of one. err is
	// the failure of anything else.
	result       throttle.Result
	stepped      bool
	stepErr, err error
}

func (c *Coordinator) newFollowUp() *followUp {
	return &followUp{c: c, events: c.newEventBatch(), result: throttle.Result{Epoch: c.epoch.Load()}}
}

func (f *followUp) add(ctx context.Context, change store.Change) {
	if !change.Written() {
		return
	}
	f.changes = append(f.changes, change)
	r := change.After
	moved := selection{r, r.MovedSince(change.Before)}
	f.c.meter.countEnds(moved)
	f.events.announce(ctx, moved, nowhere)
	addOffers(&f.step, moved, false)
	if moved.members&^r.Unfinished() == 0 {
		// Progress and retries can keep a record ahead of the sweep for ever.
		addOffers(&f.step, selection{r, r.All() &^ moved.members}, true)
	}
	addDrops(&f.step, r.GenerationsOf(r.In(record.Canceled)))
	if before := change.Before; before != nil && before.Origin == r.Origin {
		addDrops(&f.step, before.GenerationsOf(moved.members&before.DueAfter(f.events.now))) // as by a resume before the deadline
	}
	if moved.members != 0 {
		f.addLinks(moved)
	}
}

// addLinks notes what other records must hear of some tasks.
func (f *followUp) addLinks(s selection) {
	r := s.record
	if r.MovesGroup() {
		f.pages = append(f.pages, r)
	}
	if news, ok := r.NodeUpdate(); ok {
		f.news = append(f.news, news)
	}
	if r.Kind == record.Graph && r.Parent != "" && r.Final() && s.members != 0 {
		f.children = append(f.children, r)
	}
	for index := range (s.members & r.Flows()).Indexes() {
		f.flows = append(f.flows, target{r, index})
	}
}

// addOffers offers the tickets of those of the tasks that are pending.
func addOffers(step *throttle.Step, s selection, recheck bool) {
	r := s.record
	for _, turn := range r.GenerationsOf(s.members & r.In(record.Pending)) {
		step.Offers = append(step.Offers, throttle.Offer{
			Ticket: turn.Ticket.String(), Members: throttle.Members(turn.Members), Revision: r.Revision,
			Type: r.Spec.Type, Priority: r.Spec.Priority, Order: r.Order, Due: turn.Due.UTC(), Recheck: recheck,
			Key: digestOf(r.Spec.Key), Requires: r.Spec.Requires, Env: r.Spec.Env,
		})
	}
}

func addDrops(step *throttle.Step, turns []record.Generation) {
	for _, turn := range turns {
		step.Drops = append(step.Drops, throttle.Drop{Ticket: turn.Ticket.String(), Members: throttle.Members(turn.Members)})
	}
}

// run does what was collected. Graphs come before the step, so that a freed slot
// can go to the node that its task has made ready.
func (f *followUp) run(ctx context.Context) {
	f.events.flush()
	f.err = f.advanceGraphs(ctx)
	f.send(ctx)
	f.err = errors.Join(f.err, f.c.tally(ctx, f.pages), f.c.tendFlows(ctx, f.flows))
	for _, graph := range f.children {
		f.err = errors.Join(f.err, f.c.joinParent(ctx, graph))
	}
	f.c.log.trouble("cannot update a group, graph or flow yet", f.err)
	if f.stepErr == nil && f.err == nil {
		f.c.vouchers.vouch(f.result.Epoch, f.changes, f.events.now)
	}
}

// finish is run for callers that must know of a failure which the sweep may not mend.
func (f *followUp) finish(ctx context.Context) error {
	f.run(ctx)
	return f.err
}

// send publishes the events and makes the step that have been collected so far.
func (f *followUp) send(ctx context.Context) {
	f.events.flush()
	step := f.step
	if f.step = (throttle.Step{}); step.Heartbeat == nil && len(step.Offers)+len(step.Drops)+len(step.Releases)+len(step.Removals) == 0 {
		return
	}
	result, err := f.c.stepThrottle(ctx, step)
	if !f.stepped {
		f.result, f.stepped = result, true
	}
	f.stepErr = cmp.Or(f.stepErr, err)
}
