package tasks

import (
	"context"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
)

// Cancel ends a task, or the members of a group or graph, and stops their handlers. The slots stay
// taken until the handlers return. If it changed a single task, it returns that task.
func (wr *Writer) Cancel(ctx context.Context, t record.Ref) (written record.Ref, err error) {
	return wr.actOn(ctx, t, lookup.NeedsLast, wr.CancelAll)
}

// CancelAll cancels the given tasks, and skips the ones that have ended.
func (wr *Writer) CancelAll(ctx context.Context, tasks []record.Selection) ([]store.Change, error) {
	held, now := wr.Dispatcher.Holders(ctx, tasks...), wr.Store.Now()
	changes, err := wr.changeSelected(ctx, store.Cancel, tasks, (*record.Record).Cancelable, func(r *record.Record, members record.Members) {
		for index := range members.Indexes() {
			attempt := held.Attempt(r, index)
			attempt.Finished = now
			r.Cancel(index, attempt)
		}
	})
	var canceled []record.Selection
	for i, change := range changes {
		if r := change.After; r != nil {
			canceled = append(canceled, r.Select(tasks[i].Members&r.In(record.Canceled)))
		}
	}
	wr.stopHandlers(ctx, canceled)
	if err != nil {
		return changes, err
	}
	return changes, wr.cancelRetriedChildren(ctx, canceled)
}

// stopHandlers sends stop requests to the workers that hold the tasks. It reads the leases after
// the records were written, so any later grant sees that the tasks are canceled.
func (wr *Writer) stopHandlers(ctx context.Context, canceled []record.Selection) {
	held := wr.Dispatcher.Holders(ctx, canceled...)
	stops := map[string][]string{}
	for _, s := range canceled {
		for _, g := range s.Record.GenerationsOf(s.Members) {
			for _, l := range held[g.Ticket] {
				for index := range (g.Members & record.Members(l.Members)).Indexes() {
					stops[l.Session] = append(stops[l.Session], lease.On(s.Record, l.Ticket, index, l.Stamp).String())
				}
			}
		}
	}
	for session, tokens := range stops {
		for chunk := range slices.Chunk(tokens, protocol.MaxCapacity) {
			body, err := codec.Marshal(protocol.Push{Stop: chunk})
			if err == nil {
				err = wr.Endpoint.Conn.Publish(protocol.PushSubject(wr.Endpoint.Namespace, session), body)
			}
			wr.Log.Trouble("cannot tell a worker to stop before its next heartbeat", err)
		}
	}
}
