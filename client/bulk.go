package client

import (
	"context"
	"errors"

	"github.com/taskweir/taskweir/schema"
)

// A Filter picks the tasks that match all of its fields that are set. Only
// [Client.List] accepts an empty filter. Without a Job, every stored task is read.
type Filter struct {
	Type  string
	State schema.State
	Job   string
}

// CancelAll cancels the unfinished tasks that match, and counts them.
//
// Like [Client.RetryAll] and [Client.DeleteAll], it works in steps: after an error
// the count says how far it came, and a step whose answer was lost is not counted.
func (c *Client) CancelAll(ctx context.Context, f Filter) (int, error) {
	return c.bulk(ctx, schema.ActionCancel, f)
}

// RetryAll runs the failed and canceled tasks that match again, and counts them.
func (c *Client) RetryAll(ctx context.Context, f Filter) (int, error) {
	return c.bulk(ctx, schema.ActionRetry, f)
}

// DeleteAll removes the final tasks that match, and counts them.
func (c *Client) DeleteAll(ctx context.Context, f Filter) (int, error) {
	return c.bulk(ctx, schema.ActionDelete, f)
}

func (c *Client) bulk(ctx context.Context, action schema.Action, f Filter) (changed int, err error) {
	reply, err := c.Bulk(ctx, action, f)
	return reply.Changed, err
}

// Bulk is [Client.CancelAll], [Client.RetryAll] or [Client.DeleteAll] with the whole
// reply, which also says how many matching tasks were skipped, and why.
func (c *Client) Bulk(ctx context.Context, action schema.Action, f Filter) (sum schema.BulkReply, err error) {
	for {
		request := schema.BulkRequest{Action: action, Type: f.Type, State: f.State, Job: f.Job, Cursor: sum.Cursor}
		step, err := call[schema.BulkReply](ctx, c, schema.OpBulk, request)
		sum = sum.Add(step)
		if err != nil || sum.Cursor == "" {
			return sum, err
		}
	}
}

// Delete removes a final task, group or graph with its members, nodes and child
// tasks, and counts the tasks. The id can then be used again.
func (c *Client) Delete(ctx context.Context, id string) (int, error) {
	if _, err := c.Get(ctx, id); err != nil {
		return 0, err
	}
	var reply schema.BulkReply
	err := c.persist(ctx, func(ctx context.Context) (err error) {
		reply, err = ask[schema.BulkReply](ctx, c, schema.OpDelete, schema.TaskRequest{ID: id})
		if errors.Is(err, schema.ErrNotFound) {
			return nil // it was there, so a try that got no answer may have removed it
		}
		return err
	})
	return reply.Changed, err
}
