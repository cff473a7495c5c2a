package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/taskweir/taskweir/schema"
)

const (
	// roundPause is the pause between rounds that are not urgent, and after a failed
	// round. So any number of waiting futures costs the coordinators 2,000 ids a
	// second at most.
	roundPause = 500 * time.Millisecond
	// maxRoundRequests limits the requests that a round has in flight.
	maxRoundRequests = 16
)

// catchUp asks about the tasks whose events may have been missed, until ctx
// ends. With no pending future it sleeps.
func (c *Client) catchUp(ctx context.Context) {
	var quietUntil time.Duration
	for ctx.Err() == nil {
		wake := c.tracker.wake
		quiet := c.tracker.now() < quietUntil
		r, sleep := c.tracker.nextRound(quietUntil)
		if r != nil {
			err := c.runRound(ctx, r)
			if !quiet { // or a stream of urgent rounds would starve the other polls
				quietUntil = c.tracker.now() + roundPause
			}
			if err == nil {
				continue
			}
			wake, sleep = nil, roundPause
		}
		select {
		case <-time.After(sleep):
		case <-wake:
		case <-ctx.Done():
		}
	}
}

// runRound returns an error if a part of the round has to be repeated.
func (c *Client) runRound(ctx context.Context, r *round) error {
	requests, ctx := errgroup.WithContext(ctx)
	requests.SetLimit(maxRoundRequests)
	requests.Go(func() error { return c.watch(ctx, r.all, schema.EventsAll) })
	requests.Go(func() error { return c.watch(ctx, r.final, schema.EventsFinal) })
	for f, event := range r.unverified {
		requests.Go(func() error { return c.verify(ctx, f, event) })
	}
	return requests.Wait()
}

// watch asks a coordinator to send the current statuses of the tasks as events.
func (c *Client) watch(ctx context.Context, followers []*follower, events schema.Events) error {
	if len(followers) == 0 {
		return nil
	}
	request := schema.WatchRequest{IDs: make([]string, len(followers)), ReplyTo: c.events.Subject, Events: events}
	byID := make(map[string]*follower, len(followers))
	for i, f := range followers {
		request.IDs[i], byID[f.id] = f.id, f
	}
	asked := c.tracker.now()
	reply, err := ask[schema.WatchReply](ctx, c, schema.OpWatch, request)
	switch {
	case errors.Is(err, schema.ErrInvalidRequest):
		// The coordinators may not publish to this inbox, so no event will ever come.
		for _, f := range followers {
			c.tracker.fail(f, fmt.Errorf("follow task %q: %w", f.id, err))
		}
	case err != nil:
		c.tracker.askAgain(followers...)
		return err
	}
	for _, id := range reply.Missing {
		if f := byID[id]; f != nil {
			c.tracker.missing(f, asked)
		}
	}
	return nil
}

// verify checks an unverified event against the task's record.
func (c *Client) verify(ctx context.Context, f *follower, event *schema.Status) error {
	status, err := ask[schema.Status](ctx, c, schema.OpGet, schema.GetRequest{ID: f.id})
	switch {
	case err == nil:
		c.tracker.confirm(f, event, &status)
	case errors.Is(err, schema.ErrNotFound): // removed since, so the event is all there is
		c.tracker.confirm(f, event, event)
	default:
		c.tracker.askAgain(f)
		return err
	}
	return nil
}
