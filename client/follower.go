package client

import (
	"bytes"
	"slices"
	"time"

	"github.com/taskweir/taskweir/schema"
)

// The status that a follower assumes until the first event of its task. All
// followers share these values, so they have no id.
var (
	assumedQueued    = &schema.Status{State: schema.StateQueued}
	assumedScheduled = &schema.Status{State: schema.StateScheduled}
	assumedWaiting   = &schema.Status{State: schema.StateWaiting}
)

var closedChannel = func() chan struct{} {
	ch := make(chan struct{})
	close(ch)
	return ch
}()

// A follower is the untyped half of a future. The pending futures of one id share
// one. The tracker's mutex guards all fields but client and id.
type follower struct {
	client *Client
	id     string

	status *schema.Status // never nil, and replaced rather than changed
	err    error          // why it resolved without a final status
	// unverified is a failure or cancel that a get has yet to confirm. See verifyFailure.
	unverified *schema.Status

	done    chan struct{} // made on demand
	changed chan struct{} // made on demand, closed at the next change
	hooks   []*hook
	// firstHooks backs hooks, which spares each task of a map two allocations.
	firstHooks [2]*hook

	due   time.Duration // of the next catch-up, on the tracker's clock
	delay time.Duration // the delay from which due was computed
	// sent is when a publish of its id last ended, or never while one is under way.
	sent   time.Duration
	index  int // in the tracker's pollQueue, or -1
	users  int32
	member int32 // its place in the group that it was last submitted with

	resolved  bool
	allEvents bool
	urgent    bool // catch up now, whatever due says
	// verifyFailure is set if the task may be older than the follower. An event that
	// says failed or canceled may then be a late copy from before a retry.
	verifyFailure bool
}

// A hook is called once for each follower that it is added to, when that has
// resolved. It runs under the tracker's mutex, and must not block.
type hook struct {
	resolved func(*follower)
}

func (f *follower) lock() (unlock func()) {
	f.client.tracker.mu.Lock()
	return f.client.tracker.mu.Unlock
}

func (f *follower) latest() *schema.Status {
	defer f.lock()()
	return f.status
}

// outcome takes no lock, so f must have resolved. It does not change after that.
func (f *follower) outcome() (schema.Status, error) {
	if f.err != nil {
		return schema.Status{}, f.err
	}
	return *f.status, nil
}

func (f *follower) doneChannel() <-chan struct{} {
	defer f.lock()()
	if f.resolved {
		return closedChannel
	}
	if f.done == nil {
		f.done = make(chan struct{})
	}
	return f.done
}

func (f *follower) nextChange() (changed <-chan struct{}, resolved bool) {
	defer f.lock()()
	if f.changed == nil && !f.resolved {
		f.changed = make(chan struct{})
	}
	return f.changed, f.resolved
}

func (f *follower) addHook(h *hook) {
	defer f.lock()()
	f.addHookLocked(h)
}

func (f *follower) addHookLocked(h *hook) {
	if f.resolved {
		h.resolved(f)
		return
	}
	if f.hooks == nil {
		f.hooks = f.firstHooks[:0]
	}
	f.hooks = append(f.hooks, h)
}

// addHook adds h to many followers, which are all of this tracker, in one go.
func (t *tracker) addHook(followers []*follower, h *hook) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, f := range followers {
		f.addHookLocked(h)
	}
}

func (f *follower) removeHook(h *hook) {
	defer f.lock()()
	f.hooks = slices.DeleteFunc(f.hooks, func(other *hook) bool { return other == h })
}

// announce wakes whoever waits for the change just made, under the mutex.
func (f *follower) announce() {
	if f.changed != nil {
		close(f.changed)
		f.changed = nil
	}
	if !f.resolved {
		return
	}
	if f.done != nil {
		close(f.done)
	}
	for _, h := range f.hooks {
		h.resolved(f)
	}
	f.hooks, f.firstHooks = nil, [2]*hook{}
}

// sameStage reports whether a and b have the same state, attempt, step and progress.
func sameStage(a, b *schema.Status) bool {
	return a.State == b.State && a.Attempt == b.Attempt && a.Step == b.Step && bytes.Equal(a.Progress, b.Progress)
}
