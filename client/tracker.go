package client

import (
	"sync"
	"time"

	"github.com/taskweir/taskweir/schema"
)

// A tracker holds the followers that have not resolved, and passes each the
// statuses of its task. It does no I/O.
type tracker struct {
	start time.Time     // the zero of its clock
	wake  chan struct{} // tells the catch-up loop that the pollQueue starts earlier

	mu      sync.Mutex
	pending map[string]*follower
	// pollQueue holds the pending followers whose tasks are known to be stored. Only
	// these are polled, so "missing" never means "not there yet".
	pollQueue pollQueue
	// alarm is when the catch-up loop will next look at the pollQueue unless it is woken.
	alarm  time.Duration
	closed bool
}

func newTracker() *tracker {
	return &tracker{start: time.Now(), wake: make(chan struct{}, 1), pending: map[string]*follower{}, alarm: never}
}

// follow returns a follower for each task of the drafts.
func (t *tracker) follow(c *Client, drafts []draft) []*follower {
	followers := make([]*follower, 0, max(len(drafts), drafts[0].tasks()))
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := range drafts {
		d := &drafts[i]
		assumed := assumedQueued
		if d.Delay > 0 || !d.RunAt.IsZero() && time.Until(d.RunAt) > 0 {
			assumed = assumedScheduled
		}
		for index := range d.tasks() {
			f := t.join(c, d.taskID(index), assumed, d.Events, d.named)
			f.member, f.sent = int32(index), never
			followers = append(followers, f)
		}
	}
	return followers
}

// attach returns a follower for the task whose status was just read.
func (t *tracker) attach(c *Client, status *schema.Status, events schema.Events) *follower {
	own := *status
	if own.State.Final() {
		return &follower{client: c, id: own.ID, status: &own, index: -1, resolved: true}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	f := t.join(c, own.ID, &own, events, true)
	t.update(f, &own)
	t.pollNow(f) // the watch subscribes to its events
	return f
}

func (t *tracker) join(c *Client, id string, assumed *schema.Status, events schema.Events, verifyFailure bool) *follower {
	f := t.pending[id]
	if f == nil {
		f = &follower{client: c, id: id, status: assumed, index: -1}
		t.pending[id] = f
	}
	f.users++
	f.allEvents = f.allEvents || events == schema.EventsAll
	f.verifyFailure = f.verifyFailure || verifyFailure
	f.unverified = nil // a get that is under way may be older than this new user
	if t.closed {
		t.resolve(f, ErrClosed)
	}
	return f
}

// stored records that the publish of the followers' tasks was acknowledged.
func (t *tracker) stored(followers []*follower) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := t.now()
	for _, f := range followers {
		if f.sent = now; !f.resolved && f.index < 0 {
			t.schedule(f, now, minPollDelay)
		}
	}
}

// release undoes follow or attach, where no future is handed out.
func (t *tracker) release(followers ...*follower) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, f := range followers {
		f.sent = min(f.sent, t.now())
		if f.users--; f.users == 0 {
			t.resolve(f, ErrClosed)
		}
	}
}

// missing fails a follower whose task was not stored when it was asked about,
// unless its id has been submitted again since.
func (t *tracker) missing(f *follower, asked time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if f.sent <= asked {
		t.resolve(f, schema.Errorf(schema.CodeNotFound, "task %q is not stored; retention may have removed it", f.id))
	}
}

// wantAll subscribes f to all events of its task, not only the final one.
func (t *tracker) wantAll(f *follower) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !f.allEvents {
		f.allEvents = true
		t.pollNow(f)
	}
}

// applyEvents applies events, which can be late, repeated and out of order.
func (t *tracker) applyEvents(statuses []*schema.Status) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, status := range statuses {
		if status == nil {
			continue
		}
		switch f := t.pending[status.ID]; {
		case f == nil:
		case f.verifyFailure && status.State.Final() && status.State != schema.StateCompleted:
			f.unverified = status
			t.pollNow(f)
		default:
			t.update(f, status)
		}
	}
}

// applyReply applies the answer to a request about f.
func (t *tracker) applyReply(f *follower, status *schema.Status) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.update(f, status)
}

// confirm applies the stored status of a task whose event was unverified.
func (t *tracker) confirm(f *follower, event, status *schema.Status) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if f.unverified == event {
		f.unverified = nil
		t.update(f, status)
	}
}

// fail resolves f without a final status.
func (t *tracker) fail(f *follower, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.resolve(f, err)
}

func (t *tracker) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
	for _, f := range t.pending {
		t.resolve(f, ErrClosed)
	}
}

func (t *tracker) update(f *follower, status *schema.Status) {
	if f.resolved {
		return
	}
	changed := !sameStage(f.status, status)
	f.status = status
	switch {
	case status.State.Final():
		t.resolve(f, nil)
	case changed:
		if f.index >= 0 {
			t.schedule(f, t.now(), minPollDelay)
		}
		f.announce()
	}
}

func (t *tracker) resolve(f *follower, err error) {
	if f.resolved {
		return
	}
	f.resolved, f.err, f.unverified = true, err, nil
	delete(t.pending, f.id)
	t.unschedule(f)
	f.announce()
}
