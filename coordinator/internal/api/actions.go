package api

import (
	"context"

	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

func (srv *Server) cancel(ctx context.Context, request schema.TaskRequest) (schema.Status, error) {
	return srv.change(ctx, request.ID, func(found record.Ref) (record.Ref, error) { return srv.Tasks.Cancel(ctx, found) })
}

func (srv *Server) retry(ctx context.Context, request schema.TaskRequest) (schema.Status, error) {
	return srv.change(ctx, request.ID, func(found record.Ref) (record.Ref, error) { return srv.Tasks.Retry(ctx, found, request.ID) })
}

// change applies act to a task, group or graph, and returns the new status.
func (srv *Server) change(ctx context.Context, id string, act func(record.Ref) (record.Ref, error)) (status schema.Status, err error) {
	found, err := srv.Lookup.Find(ctx, id)
	if err != nil {
		return status, err
	}
	written, err := act(found)
	if err != nil {
		return status, err
	}
	// A node or a flow that waits for other tasks may have gone on already.
	if written.Record != nil && written.Task().State != record.Waiting && written.Task().State != record.Parked {
		return srv.Lookup.Describe(ctx, written, record.Attempt{}, false)
	}
	status, _, err = srv.get(ctx, schema.GetRequest{ID: id})
	return status, err
}

func (srv *Server) resume(ctx context.Context, request schema.ResumeRequest) (status schema.Status, err error) {
	if err = srv.Tasks.Resume(ctx, request); err == nil {
		status, _, err = srv.get(ctx, schema.GetRequest{ID: request.ID})
	}
	return status, err
}
