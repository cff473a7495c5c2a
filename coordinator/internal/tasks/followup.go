package tasks

import (
	"cmp"
	"context"
	"errors"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/dispatch"
	"github.com/taskweir/taskweir/coordinator/internal/events"
	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/record"
)

// A FollowUp collects the work that follows a write: events, a step of the throttle, and updates
// to groups, graphs and flows. It is the fast path. If it fails, the sweep repeats everything
// except the events.
type FollowUp struct {
	// Step is sent to the throttle by Run. Callers may add to it.
	Step throttle.Step
	// Result is the result of the first step. StepErr is the error of the first step that failed.
	Result  throttle.Result
	StepErr error

	wr       *Writer
	now      record.Time
	statuses *events.Batch
	changes  []store.Change
	stepped  bool
	err      error // the failure of anything but a step

	pages    []*record.Record
	updates  []record.NodeUpdate
	flows    []record.Ref
	children []*record.Record // final graphs that flows may wait for
}

// NewFollowUp returns an empty follow-up.
func (wr *Writer) NewFollowUp() *FollowUp {
	return &FollowUp{wr: wr, now: wr.Store.Now(), statuses: wr.Events.NewBatch(), Result: throttle.Result{Epoch: wr.Dispatcher.Epoch()}}
}

// Add notes what must follow a change.
func (f *FollowUp) Add(ctx context.Context, change store.Change) {
	if !change.Written() {
		return
	}
	f.changes = append(f.changes, change)
	r := change.After
	moved := r.Select(r.MovedSince(change.Before))
	f.wr.Meter.CountEnds(moved)
	f.wr.logFailures(ctx, moved)
	f.statuses.Announce(ctx, moved, lease.NotRunning)
	dispatch.AddOffers(&f.Step, moved, false)
	if moved.Members&^r.Unfinished() == 0 {
		// Offer the other tasks too: progress and retries can rewrite a record so often that the sweep never gets to it.
		dispatch.AddOffers(&f.Step, r.Select(r.All()&^moved.Members), true)
	}
	dispatch.AddDrops(&f.Step, r.GenerationsOf(r.In(record.Canceled)))
	if before := change.Before; before != nil && before.Origin == r.Origin {
		dispatch.AddDrops(&f.Step, before.GenerationsOf(moved.Members&before.DueAfter(f.now))) // for example, a resume before the deadline
	}
	if moved.Members != 0 {
		f.AddLinks(moved)
	}
}

// AddLinks notes the groups, graphs and flows that must be updated for the selected tasks.
func (f *FollowUp) AddLinks(s record.Selection) {
	r := s.Record
	if r.MovesGroup() {
		f.pages = append(f.pages, r)
	}
	if updates, ok := r.NodeUpdate(); ok {
		f.updates = append(f.updates, updates)
	}
	if r.Kind == record.Graph && r.Parent != "" && r.Final() && s.Members != 0 {
		f.children = append(f.children, r)
	}
	for index := range (s.Members & r.Flows()).Indexes() {
		f.flows = append(f.flows, r.Ref(index))
	}
}

// Run does the collected work. It advances graphs before the throttle's step, so that a finished
// task's slot can go to the node that the task has made ready.
func (f *FollowUp) Run(ctx context.Context) {
	f.statuses.Flush()
	f.err = f.advanceGraphs(ctx)
	f.send(ctx)
	f.err = errors.Join(f.err, f.wr.Tally(ctx, f.pages), f.wr.followUpFlows(ctx, f.flows))
	for _, graph := range f.children {
		f.err = errors.Join(f.err, f.wr.joinParent(ctx, graph))
	}
	f.wr.Log.Trouble("cannot update a group, graph or flow yet", f.err)
	if f.StepErr == nil && f.err == nil {
		f.wr.Sweep.Processed(f.Result.Epoch, f.changes, f.now)
	}
}

// Finish is Run that returns its error, for callers whose failure the sweep may not repair.
func (f *FollowUp) Finish(ctx context.Context) error {
	f.Run(ctx)
	return f.err
}

// send publishes the events collected so far, and sends the collected step to the throttle.
func (f *FollowUp) send(ctx context.Context) {
	f.statuses.Flush()
	step := f.Step
	if f.Step = (throttle.Step{}); step.Heartbeat == nil && len(step.Offers)+len(step.Drops)+len(step.Releases)+len(step.Removals) == 0 {
		return
	}
	result, err := f.wr.Dispatcher.Step(ctx, step)
	if !f.stepped {
		f.Result, f.stepped = result, true
	}
	f.StepErr = cmp.Or(f.StepErr, err)
}

// Tally adds the counts of pages to the heads of their groups. That may end the groups.
func (wr *Writer) Tally(ctx context.Context, pages []*record.Record) error {
	if len(pages) == 0 {
		return nil
	}
	names, groups := record.ByName(pages, func(page **record.Record) record.Name { return record.NameOf((*page).ID) })
	now := wr.Store.Now()
	_, err := wr.UpdateAndFollowUp(ctx, store.Advance, names, func(i int, head *record.Record) *record.Record {
		if head == nil {
			return nil
		}
		if head = head.Clone(); head.Tally(groups[i], now) {
			return head
		}
		return nil
	})
	return err
}
