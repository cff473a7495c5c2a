package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/taskweir/taskweir/internal/attempt"
	"github.com/taskweir/taskweir/schema"
)

// ErrStarved ends a wait inside a handler when, for [Config.StarveAfter], an
// awaited task has stayed queued and none has run. A handler keeps its slot
// while it waits, so handlers that wait for children can hold every slot that
// the children need. The children are not canceled.
var ErrStarved = errors.New("starved")

// starveChecks is how often a guard looks during Config.StarveAfter.
const starveChecks = 10

// A guard turns the deadlock of a handler and its children into [ErrStarved].
// Outside a handler it does nothing.
type guard struct {
	waiter  string // the id of the handler's task
	awaited []*follower
	after   time.Duration
	ticker  *time.Ticker // nil if there is nothing to guard

	// Nothing has moved since this time, as far as the sum of moves shows.
	since time.Time
	moves int
}

func guardAgainstStarving(ctx context.Context, awaited []*follower) *guard {
	g := &guard{awaited: awaited}
	if info, inHandler := attempt.From(ctx); inHandler && len(awaited) > 0 {
		if g.waiter, g.after = info.ID, awaited[0].client.cfg.StarveAfter; g.after > 0 {
			g.ticker = time.NewTicker(max(g.after/starveChecks, time.Millisecond))
		}
	}
	return g
}

func (g *guard) stop() {
	if g.ticker != nil {
		g.ticker.Stop()
	}
}

// await returns nil once done is closed, even if ctx has ended too.
func (g *guard) await(ctx context.Context, done <-chan struct{}) (err error) {
	var tick <-chan time.Time
	if g.ticker != nil {
		tick = g.ticker.C
	}
	for !isClosed(done) {
		if err != nil {
			return err
		}
		select {
		case <-done:
		case <-ctx.Done():
			err = ctx.Err()
		case <-tick:
			err = g.check(ctx)
		}
	}
	return nil
}

func (g *guard) check(ctx context.Context) error {
	queued, moves := g.survey()
	if queued == nil || moves != g.moves || g.since.IsZero() {
		g.since, g.moves = time.Now(), moves
		return nil
	}
	if time.Since(g.since) < g.after {
		return nil
	}
	// Events can be missed, so check the record before reporting starvation. If it
	// cannot be read, the task waits for a coordinator and not for a slot.
	c := queued.client
	status, err := ask[schema.Status](ctx, c, schema.OpGet, schema.GetRequest{ID: queued.id})
	if err == nil && sameStage(queued.latest(), &status) && status.State == schema.StateQueued {
		return fmt.Errorf("%w: task %q waits for task %q, which has been queued for %v; "+
			"the slot that the waiting handler holds may be the one that it needs, or no worker handles %q",
			ErrStarved, g.waiter, queued.id, g.after, status.Type)
	}
	g.since = time.Time{}
	return nil
}

// survey returns an awaited task that is queued while none is running, and a
// number that grows with each attempt and each end among them.
func (g *guard) survey() (queued *follower, moves int) {
	running := false
	for _, f := range g.awaited {
		f.client.tracker.wantAll(f)
		status := f.latest()
		moves += status.Attempt
		switch {
		case isClosed(f.doneChannel()):
			moves++
		case status.State == schema.StateRunning:
			running = true
		case status.State == schema.StateQueued && queued == nil:
			queued = f
		}
	}
	if running {
		return nil, moves
	}
	return queued, moves
}
