package coordinator

import (
	"context"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// cancel ends a task, or the members of a group or graph, and stops their handlers. The
// slots stay taken until the handlers have returned.
func (c *Coordinator) cancel(ctx context.Context, request schema.TaskRequest) (schema.Status, error) {
	return c.actOn(ctx, request.ID, needsLast, c.cancelTasks)
}

func (c *Coordinator) cancelTasks(ctx context.Context, tasks []selection) ([]store.Change, error) {
	held, now := c.inspect(ctx, tasks...), c.store.Now()
	changes, err := c.changeSelected(ctx, store.Cancel, tasks, (*record.Record).Cancelable, func(r *record.Record, members record.Members) {
		for index := range members.Indexes() {
			attempt := held.attempt(r, index)
			attempt.Finished = now
			r.Cancel(index, attempt)
		}
	})
	var canceled []selection
	for i, change := range changes {
		if r := change.After; r != nil {
			canceled = append(canceled, selection{r, tasks[i].members & r.In(record.Canceled)})
		}
	}
	c.stopHandlers(ctx, canceled)
	return changes, err
}

// stopHandlers tells the workers that hold the tasks to stop. It reads the leases
// after the records were written, so a later grant finds the tasks canceled.
func (c *Coordinator) stopHandlers(ctx context.Context, canceled []selection) {
	held := c.inspect(ctx, canceled...)
	orders := map[string][]string{}
	for _, s := range canceled {
		for _, turn := range s.record.GenerationsOf(s.members) {
			for _, l := range held[turn.Ticket] {
				for index := range (turn.Members & record.Members(l.Members)).Indexes() {
					orders[l.Session] = append(orders[l.Session], leaseOn(s.record, l.Ticket, index, l.Stamp).token())
				}
			}
		}
	}
	for session, tokens := range orders {
		for chunk := range slices.Chunk(tokens, protocol.MaxCapacity) {
			body, err := codec.Marshal(protocol.Push{Stop: chunk})
			if err == nil {
				err = c.nc.Publish(protocol.PushSubject(c.cfg.Namespace, session), body)
			}
			c.log.trouble("cannot tell a worker to stop before its next heartbeat", err)
		}
	}
}
