package api

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/dispatch"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// workPerRequest is how long a bulk request keeps reading records before it replies with a cursor.
const workPerRequest = 300 * time.Millisecond

// bulk acts on the next tasks that match.
func (srv *Server) bulk(ctx context.Context, request schema.BulkRequest) (reply schema.BulkReply, err error) {
	f := filter{request.Type, request.State, request.Job}
	after, began, err := parseBulk(request, f)
	if err != nil {
		return reply, transport.Invalid(err)
	}
	if request.Cursor == "" {
		if err := srv.Store.CatchUp(ctx); err != nil {
			return reply, err
		}
		began = srv.Store.Now()
	} else if err := srv.Store.Barrier(ctx); err != nil {
		return reply, err
	}
	for start := time.Now(); time.Since(start) < workPerRequest; {
		found, err := srv.searchExactly(ctx, f, after)
		if err != nil {
			return reply, err
		}
		changed, err := srv.act(ctx, request.Action, found.matches, began)
		if reply.Changed, after = reply.Changed+changed, found.To; err != nil || !found.More {
			return reply, err
		}
	}
	reply.Cursor = fmt.Sprintf("%d.%d", after, began)
	return reply, nil
}

// searchExactly is like search, but fails if it could mistake running tasks for queued ones.
func (srv *Server) searchExactly(ctx context.Context, f filter, after uint64) (finding, error) {
	if f.state == "" || f.state.Final() {
		return srv.search(ctx, f, after)
	}
	before, err := srv.Dispatcher.Stats(ctx)
	if err != nil {
		return finding{}, err
	}
	found, err := srv.search(ctx, f, after)
	if err == nil && (before.Awaited > 0 || !srv.Dispatcher.Available() || srv.Dispatcher.Epoch() != before.Epoch) {
		err = dispatch.ErrUnavailable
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

// act applies action to the matches, and returns how many tasks it changed.
func (srv *Server) act(ctx context.Context, action schema.Action, matches []match, began record.Time) (int, error) {
	var tasks []record.Selection
	for _, m := range matches {
		switch action {
		case schema.ActionCancel:
			m.Members &= m.Record.Unfinished()
		case schema.ActionRetry:
			// Skip tasks that ended after the request began: a retried task that fails again reappears later in the scan.
			m.Members &= m.Record.Retryable() &^ m.Record.EndedAfter(began)
		case schema.ActionDelete:
			m.Members &= m.Record.Deletable()
		}
		if m.Members != 0 {
			tasks = append(tasks, m.Selection)
		}
	}
	switch action {
	case schema.ActionCancel:
		return countMoved(srv.Tasks.CancelAll(ctx, tasks))
	case schema.ActionRetry:
		return countMoved(srv.Tasks.RetryAll(ctx, tasks))
	default:
		return srv.Tasks.DeleteAll(ctx, tasks)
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
