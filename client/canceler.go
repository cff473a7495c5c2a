package client

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/taskweir/taskweir/schema"
)

// maxCancels limits the cancel requests in flight, and their goroutines.
const maxCancels = 16

// A canceler implements [WithCancelOn]. Hooks call it while they hold the
// tracker's mutex, so it never calls the tracker while it holds its own mutex.
type canceler struct {
	cancel func(id string) error

	mu sync.Mutex
	// ties has one entry for a context, however many tasks share it.
	ties    map[<-chan struct{}]*tie
	pending []string      // the ids to cancel
	senders int           // the goroutines that work on pending
	idle    chan struct{} // closed while there are no senders
	closed  bool
}

// A tie holds the unfinished targets of one context.
type tie struct {
	targets map[*target]struct{}
	stop    func() bool
}

// A target is a task, or a group, which one request cancels whole.
type target struct {
	id         string
	unfinished int
}

func newCanceler(cancel func(id string) error) *canceler {
	return &canceler{cancel: cancel, ties: map[<-chan struct{}]*tie{}, idle: closedChannel}
}

// tie ties stored drafts to their contexts, until their tasks have ended. The
// followers are those of the drafts, in order.
func (c *canceler) tie(drafts []draft, followers []*follower) {
	for i := range drafts {
		d := &drafts[i]
		own := followers[:d.tasks()]
		followers = followers[len(own):]
		if d.cancelOn == nil || d.cancelOn.Done() == nil {
			continue
		}
		t, done := &target{id: d.ID, unfinished: len(own)}, d.cancelOn.Done()
		c.add(d.cancelOn, t)
		h := &hook{resolved: func(*follower) {
			if t.unfinished--; t.unfinished == 0 {
				c.remove(done, t)
			}
		}}
		own[0].client.tracker.addHook(own, h)
	}
}

// abandon cancels drafts whose publish failed and whose WithCancelOn context has ended.
// They may be stored even so, above all if that context interrupted the publish.
func (c *canceler) abandon(drafts []draft) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i := range drafts {
		if d := &drafts[i]; d.cancelOn != nil && d.cancelOn.Err() != nil {
			c.enqueue(d.ID)
		}
	}
}

func (c *canceler) add(ctx context.Context, t *target) {
	c.mu.Lock()
	defer c.mu.Unlock()
	done := ctx.Done()
	if c.ties[done] == nil {
		c.ties[done] = &tie{targets: map[*target]struct{}{}, stop: context.AfterFunc(ctx, func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.fire(done)
		})}
	}
	c.ties[done].targets[t] = struct{}{}
}

func (c *canceler) remove(done <-chan struct{}, t *target) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if tie := c.ties[done]; tie != nil {
		if delete(tie.targets, t); len(tie.targets) == 0 {
			tie.stop()
			delete(c.ties, done)
		}
	}
}

func (c *canceler) fire(done <-chan struct{}) {
	if tie := c.ties[done]; tie != nil {
		delete(c.ties, done)
		for t := range tie.targets {
			c.enqueue(t.id)
		}
	}
}

func (c *canceler) enqueue(id string) {
	if c.closed {
		return
	}
	c.pending = append(c.pending, id)
	if c.senders == 0 {
		c.idle = make(chan struct{})
	}
	if c.senders < maxCancels {
		c.senders++
		go c.send()
	}
}

func (c *canceler) send() {
	for id, ok := c.take(); ok; id, ok = c.take() {
		// No caller could be told of a failure, so retry until the outage is over. Closing
		// the client ends the loop, because the error is then ErrClosed.
		for again := true; again; {
			again = errors.Is(c.cancel(id), schema.ErrUnavailable)
		}
	}
}

// take returns the next id to cancel, or retires the sender.
func (c *canceler) take() (id string, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.pending) > 0 {
		id, c.pending = c.pending[0], c.pending[1:]
		return id, true
	}
	c.pending = nil
	if c.senders--; c.senders == 0 {
		close(c.idle)
	}
	return "", false
}

// flush waits until the cancels of the contexts that have ended are sent.
func (c *canceler) flush(timeout time.Duration) {
	c.mu.Lock()
	for done := range c.ties {
		if isClosed(done) { // its AfterFunc may not have run yet
			c.fire(done)
		}
	}
	idle := c.idle
	c.mu.Unlock()
	select {
	case <-idle:
	case <-time.After(timeout):
	}
}

// close drops the pending cancels and waits for the senders. Their requests must
// have been told to end.
func (c *canceler) close() {
	c.mu.Lock()
	c.closed, c.pending = true, nil
	idle := c.idle
	c.mu.Unlock()
	<-idle
}
