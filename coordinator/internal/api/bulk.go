package api

import (
	"context"
	"errors"
	"fmt"
	"time"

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
		step, err := srv.act(ctx, request.Action, f, found.matches, began)
		reply, after = reply.Add(step), found.To
		if err != nil || !found.More {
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

// act applies action to the matches of f.
func (srv *Server) act(ctx context.Context, action schema.Action, f filter, matches []match, began record.Time) (schema.BulkReply, error) {
	// A retry skips tasks that ended after the request began: a retried task that fails again reappears later in the scan.
	tooNew := func(r *record.Record) record.Members {
		if action != schema.ActionRetry {
			return 0
		}
		return r.EndedAfter(began)
	}
	tasks := make([]record.Selection, len(matches))
	for i, m := range matches {
		tasks[i] = m.Record.Select(m.Members &^ tooNew(m.Record))
	}
	now := srv.Store.Now()
	return srv.Tasks.Bulk(ctx, action, tasks, func(r *record.Record) record.Members { return f.certainMatches(r, now) &^ tooNew(r) })
}

// certainMatches returns the tasks of r that match whatever their leases are.
func (f filter) certainMatches(r *record.Record, now record.Time) record.Members {
	if f.job != "" && r.Spec.Job != f.job {
		return 0
	}
	members := f.candidates(r)
	for index := range members.Indexes() {
		if f.state != "" && (r.Tasks[index].State == record.Pending || r.State(index, now, record.Attempt{}) != f.state) {
			members &^= record.Member(index)
		}
	}
	return members
}
