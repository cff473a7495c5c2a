package coordinator

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// workPerRequest is how long a request that goes through many records takes on more.
const workPerRequest = 300 * time.Millisecond

// bulk acts on the next tasks that match.
func (c *Coordinator) bulk(ctx context.Context, request schema.BulkRequest) (reply schema.BulkReply, err error) {
	f := filter{request.Type, request.State, request.Job}
	after, began, err := parseBulk(request, f)
	if err != nil {
		return reply, invalidRequest(err)
	}
	if request.Cursor == "" {
		if err := c.awaitIntake(ctx); err != nil {
			return reply, err
		}
		began = c.store.Now()
	}
	for start := time.Now(); time.Since(start) < workPerRequest; {
		found, err := c.searchSurely(ctx, f, after)
		if err != nil {
			return reply, err
		}
		changed, err := c.act(ctx, request.Action, found.matches, began)
		if reply.Changed, after = reply.Changed+changed, found.To; err != nil || !found.More {
			return reply, err
		}
	}
	reply.Cursor = fmt.Sprintf("%d.%d", after, began)
	return reply, nil
}

// searchSurely is search, but fails where it might take running tasks for queued ones.
func (c *Coordinator) searchSurely(ctx context.Context, f filter, after uint64) (finding, error) {
	if f.state == "" || f.state.Final() {
		return c.search(ctx, f, after)
	}
	before, err := c.counts(ctx)
	if err != nil {
		return finding{}, err
	}
	found, err := c.search(ctx, f, after)
	if err == nil && (before.Awaited > 0 || c.impaired.Load() || c.epoch.Load() != before.Epoch) {
		err = errImpaired
	}
	return found, err
}

func parseBulk(request schema.BulkRequest, f filter) (after uint64, began record.Time, err error) {
	switch request.Action {
	case schema.ActionCancel, schema.ActionRetry, schema.ActionDelete:
	default:
		return 0, 0, fmt.Errorf(`field "action": %.64q is not "cancel", "retry" or "delete"`, request.Action)
	}
	if f == (filter{}) {
		return 0, 0, errors.New(`one of the fields "type", "state" and "job" is required`)
	}
	if _, err := fmt.Sscanf(request.Cursor, "%d.%d", &after, &began); request.Cursor != "" && (err != nil || after >= 1<<63) {
		return 0, 0, badCursor(request.Cursor)
	}
	return after, began, f.validate()
}

// act returns how many tasks it changed.
func (c *Coordinator) act(ctx context.Context, action schema.Action, matches []match, began record.Time) (int, error) {
	var tasks []selection
	for _, m := range matches {
		switch action {
		case schema.ActionCancel:
			m.members &= m.record.Unfinished()
		case schema.ActionRetry:
			// One that fails again comes up again, further on.
			m.members &= m.record.Retryable() &^ m.record.EndedAfter(began)
		case schema.ActionDelete:
			m.members &= m.record.Deletable()
		}
		if m.members != 0 {
			tasks = append(tasks, m.selection)
		}
	}
	switch action {
	case schema.ActionCancel:
		return countMoved(c.cancelTasks(ctx, tasks))
	case schema.ActionRetry:
		return countMoved(c.retryTasks(ctx, tasks))
	default:
		return c.deleteTasks(ctx, tasks)
	}
}

func countMoved(changes []store.Change, err error) (int, error) {
	moved := 0
	for _, change := range changes {
		if change.Written() {
			moved += change.After.MovedSince(change.Before).Len()
		}
	}
	return moved, err
}
