package client

import (
	"context"
	"errors"
	"iter"

	"github.com/taskweir/taskweir/schema"
)

// Get returns the status of a task or group. As with every method that returns
// a status, the error is about the request: a failed task is not an error.
func (c *Client) Get(ctx context.Context, id string) (schema.Status, error) {
	return call[schema.Status](ctx, c, schema.OpGet, schema.GetRequest{ID: id})
}

// Details is [Client.Get] with the task's args and failed attempts.
func (c *Client) Details(ctx context.Context, id string) (schema.Status, error) {
	return call[schema.Status](ctx, c, schema.OpGet, schema.GetRequest{ID: id, Details: true})
}

// Wait returns the final status of a task or group. Inside a handler it can
// fail with [ErrStarved].
func (c *Client) Wait(ctx context.Context, id string) (schema.Status, error) {
	status, err := c.Get(ctx, id)
	if err != nil || status.State.Final() {
		return status, err
	}
	f := c.tracker.attach(c, &status, schema.EventsFinal)
	defer c.tracker.release(f)
	if err := f.await(ctx); err != nil {
		return schema.Status{}, err
	}
	if status, err = f.outcome(); err == nil && status.Members != nil && status.Result == nil && status.State == schema.StateCompleted {
		return c.Get(ctx, id) // the event of a group leaves the results out
	}
	return status, err
}

// Cancel cancels a task, or the members of a group, and returns the status
// after that. A final state stays as it was.
func (c *Client) Cancel(ctx context.Context, id string) (schema.Status, error) {
	return call[schema.Status](ctx, c, schema.OpCancel, schema.TaskRequest{ID: id})
}

// Retry runs a failed or canceled task again, or continues a suspended flow.
// Futures that have resolved stay as they are; [Attach] gives one for the new run.
func (c *Client) Retry(ctx context.Context, id string) (schema.Status, error) {
	before, err := c.Get(ctx, id)
	if err != nil {
		return before, err
	}
	var status schema.Status
	unsure := false
	err = c.persist(ctx, func(ctx context.Context) (err error) {
		// A request without an answer may have been applied, and the task may even
		// have failed again since. Sending it blindly would run the task once more.
		if unsure {
			status, err = ask[schema.Status](ctx, c, schema.OpGet, schema.GetRequest{ID: id})
			if err != nil || retriedSince(&before, &status) {
				return err
			}
		}
		status, err = ask[schema.Status](ctx, c, schema.OpRetry, schema.TaskRequest{ID: id})
		unsure = errors.Is(err, schema.ErrUnavailable)
		return err
	})
	return status, err
}

func retriedSince(before, now *schema.Status) bool {
	stopped := before.State.Final() || before.State == schema.StateSuspended
	return stopped && (now.State != before.State || now.Attempt != before.Attempt || !now.FinishedAt.Equal(before.FinishedAt))
}

// List yields the stored tasks that match, without their results: least recently
// changed first, or those of a job in the order of their submission. An error is the
// last thing that it yields.
func (c *Client) List(ctx context.Context, f Filter) iter.Seq2[schema.Status, error] {
	return func(yield func(schema.Status, error) bool) {
		// The first page is short, for the loops that want only a few.
		for next := (schema.ListRequest{Type: f.Type, State: f.State, Job: f.Job}); ; next.Limit = schema.MaxListLimit {
			page, err := call[schema.ListReply](ctx, c, schema.OpList, next)
			if err != nil {
				yield(schema.Status{}, err)
				return
			}
			for i := range page.Tasks {
				if !yield(page.Tasks[i], nil) {
					return
				}
			}
			if next.Cursor = page.Cursor; next.Cursor == "" {
				return
			}
		}
	}
}

// Stats counts the unfinished tasks and the workers of the namespace.
func (c *Client) Stats(ctx context.Context) (schema.Stats, error) {
	return call[schema.Stats](ctx, c, schema.OpStats, struct{}{})
}
