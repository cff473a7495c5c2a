package client

import (
	"container/heap"
	"math"
	"time"

	"github.com/taskweir/taskweir/schema"
)

const (
	// The client polls a task after minPollDelay without an event. The delay doubles,
	// up to maxPollDelay, for as long as the task's status does not change.
	minPollDelay = 2 * time.Second
	maxPollDelay = 30 * time.Second

	never = time.Duration(math.MaxInt64)
)

// A pollQueue is a heap of followers. The first one is the next to be polled.
type pollQueue []*follower

func (a *pollQueue) Len() int { return len(*a) }

func (a *pollQueue) Less(i, j int) bool {
	f, g := (*a)[i], (*a)[j]
	if f.urgent != g.urgent {
		return f.urgent
	}
	return f.due < g.due
}

func (a *pollQueue) Swap(i, j int) {
	s := *a
	s[i], s[j] = s[j], s[i]
	s[i].index, s[j].index = i, j
}

func (a *pollQueue) Push(item any) {
	f := item.(*follower) //nolint:forcetypeassert // only the tracker pushes
	f.index = len(*a)
	*a = append(*a, f)
}

func (a *pollQueue) Pop() any {
	last := len(*a) - 1
	f := (*a)[last]
	(*a)[last], f.index = nil, -1
	*a = (*a)[:last]
	return f
}

func (t *tracker) now() time.Duration { return time.Since(t.start) }

func (t *tracker) schedule(f *follower, now, delay time.Duration) {
	f.due, f.delay = now+delay, delay
	if f.index < 0 {
		heap.Push(&t.pollQueue, f)
	} else {
		heap.Fix(&t.pollQueue, f.index)
	}
	if f.urgent {
		t.wakeBy(0)
	} else {
		t.wakeBy(f.due)
	}
}

func (t *tracker) unschedule(f *follower) {
	if f.index >= 0 {
		heap.Remove(&t.pollQueue, f.index)
	}
}

// wakeBy wakes the catch-up loop if it would sleep past due.
func (t *tracker) wakeBy(due time.Duration) {
	if due >= t.alarm {
		return
	}
	t.alarm = due
	select {
	case t.wake <- struct{}{}:
	default:
	}
}

// pollNow schedules a poll of f without delay. Its task must be stored.
func (t *tracker) pollNow(f *follower) {
	if !f.resolved {
		f.urgent = true
		t.schedule(f, t.now(), 0)
	}
}

// pollAllNow polls every follower, because any event may have been lost. The
// followers keep their order, so repeated calls cannot starve one of them.
func (t *tracker) pollAllNow() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, f := range t.pollQueue {
		f.urgent, f.delay = true, 0
	}
	heap.Init(&t.pollQueue)
	t.wakeBy(0)
}

// askAgain repeats the poll of followers whose request got no answer.
func (t *tracker) askAgain(followers ...*follower) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, f := range followers {
		t.pollNow(f)
	}
}

// A round is the followers to poll together, grouped by the request they need.
type round struct {
	all, final []*follower
	unverified map[*follower]*schema.Status
}

// nextRound takes the urgent followers, and those that are due if the clock has
// reached quietUntil. With none to take it returns nil and the time to sleep.
func (t *tracker) nextRound(quietUntil time.Duration) (*round, time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := t.now()
	ready := func() bool {
		return len(t.pollQueue) > 0 && (t.pollQueue[0].urgent || max(t.pollQueue[0].due, quietUntil) <= now)
	}
	if !ready() {
		t.alarm = never
		if len(t.pollQueue) > 0 {
			t.alarm = max(t.pollQueue[0].due, quietUntil)
		}
		return nil, t.alarm - now
	}
	r := &round{unverified: map[*follower]*schema.Status{}}
	for taken := 0; taken < schema.MaxWatchIDs && ready(); taken++ {
		f := t.pollQueue[0]
		switch {
		case f.unverified != nil:
			r.unverified[f] = f.unverified
		case f.allEvents:
			r.all = append(r.all, f)
		default:
			r.final = append(r.final, f)
		}
		f.urgent = false
		t.schedule(f, now, min(max(2*f.delay, minPollDelay), maxPollDelay))
	}
	return r, 0
}
