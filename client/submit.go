package client

import (
	"context"
	"encoding/json"

	"github.com/taskweir/taskweir/schema"
)

// Submit submits one task, and returns its future once the task is stored. The
// context covers only that: see [WithCancelOn] to tie the task to one.
func Submit[A, R any](ctx context.Context, c *Client, def schema.Definition[A, R], args A, opts ...Option) (*Future[R], error) {
	d, err := draftTask(def.Type(), args, schema.EventsAll, opts)
	if err != nil {
		return nil, err
	}
	drafts := []draft{d}
	followers, err := c.submit(ctx, drafts)
	if err != nil {
		return nil, err
	}
	return &Future[R]{task: followers[0], typ: def.Type(), receipt: drafts[0].receipt}, nil
}

// SubmitEach submits a task for each of args, all with the same options, and
// returns their futures in order. It is a fast way to submit many tasks,
// because they travel and are stored in groups. With [WithID] they form one
// group, which must fit in one message.
//
// Nothing is sent unless all tasks are valid. If sending fails part of the way,
// it returns the futures of the tasks that were accepted, which are the first
// ones, with the error.
func SubmitEach[A, R any](ctx context.Context, c *Client, def schema.Definition[A, R], args []A, opts ...Option) ([]*Future[R], error) {
	shared, err := newDraft(def.Type(), schema.EventsFinal, opts)
	if err != nil || len(args) == 0 {
		return nil, err
	}
	values := make([]json.RawMessage, len(args))
	for i := range args {
		if values[i], err = encodeArgs(args[i]); err != nil {
			return nil, atIndex(err, i, len(args))
		}
	}
	drafts := draftGroups(&shared, values, c.messageLimit()-shared.envelopeBytes())
	followers, err := c.submit(ctx, drafts)
	return withReceipts(futuresOf[R](followers, def.Type()), drafts), err
}

// A Task is one input of [SubmitMany].
type Task[A any] struct {
	Args    A
	Options []Option
}

// SubmitMany is [SubmitEach] for tasks with options of their own, such as ids.
func SubmitMany[A, R any](ctx context.Context, c *Client, def schema.Definition[A, R], tasks []Task[A]) ([]*Future[R], error) {
	drafts := make([]draft, len(tasks))
	for i, task := range tasks {
		var err error
		if drafts[i], err = draftTask(def.Type(), task.Args, schema.EventsFinal, task.Options); err != nil {
			return nil, atIndex(err, i, len(tasks))
		}
	}
	followers, err := c.submit(ctx, drafts)
	return withReceipts(futuresOf[R](followers, def.Type()), drafts), err
}

// submit sends the drafts and returns a follower for each task that was
// accepted. Messages go one after another, so that tasks are stored in order
// and a failure leaves no gap.
func (c *Client) submit(ctx context.Context, drafts []draft) ([]*follower, error) {
	messages, err := c.split(drafts)
	if err != nil {
		return nil, err
	}
	if err := c.verifyInbox(ctx); err != nil {
		return nil, err
	}
	var accepted []*follower
	for _, m := range messages {
		if err := ctx.Err(); err != nil {
			return accepted, err
		}
		// Follow first: an event can overtake the ack.
		followers := c.tracker.follow(c, m.drafts)
		if err := c.publish(ctx, m, c.events.Subject); err != nil {
			c.tracker.release(followers...)
			c.canceler.abandon(m.drafts)
			return accepted, err
		}
		c.tracker.stored(followers)
		c.canceler.tie(m.drafts, followers)
		accepted = append(accepted, followers...)
	}
	return accepted, nil
}
