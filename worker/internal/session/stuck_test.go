package session

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
)

func TestTheTimeoutOfAKillableAttemptWaitsForTheKill(t *testing.T) {
	r := newRig(t, 1)
	r.batch(1, "a")
	a := r.running["a"]
	a.Killable.Store(true)
	r.m.TimedOut(a, schema.Errorf(schema.CodeTimeout, "slow"), r.now)
	r.step()
	r.passAnswering(StopGrace - time.Millisecond)
	want(r, "settled before the kill is overdue", a.settled, false)
	r.passAnswering(time.Millisecond)
	r.wantOutcomes("a:timeout+running")
}

func TestHeartbeatsNameAStuckHandlerUntilItReturns(t *testing.T) {
	r := newRig(t, 2)
	r.batch(1, "a", "b")
	r.push(protocol.Push{Stop: []string{"a"}})
	r.passAnswering(stuckAfter - time.Millisecond)
	want(r, "stuck handlers at first", len(r.beat().Stuck), 0)
	r.passAnswering(time.Millisecond)
	want(r, "stuck handlers", len(r.sync.Heartbeat.Stuck), 1)
	r.finish("a", done)
	want(r, "stuck handlers at last", len(r.sync.Heartbeat.Stuck), 0)
}

func TestExitWhenStuckLetsTheOthersFinishAndKeepsTheSlot(t *testing.T) {
	r := newRig(t, 2)
	r.m.cfg.ExitWhenStuck = time.Minute
	r.batch(1, "a", "b")
	r.push(protocol.Push{Stop: []string{"a"}})
	r.passAnswering(time.Minute - time.Millisecond)
	want(r, "the capacity before", r.beat().Capacity, 2)
	r.passAnswering(time.Second)
	want(r, "the capacity after", r.beat().Capacity, 0)
	r.answer()
	r.finish("b", done)
	want(r, "done before the outcome is stored", r.last.Done, false)
	r.answer()
	if !r.last.Done || r.last.Err == nil || !strings.Contains(r.last.Err.Error(), "is stuck") || r.m.exit.leaving {
		t.Errorf("done: %v, with %v; leaving: %v", r.last.Done, r.last.Err, r.m.exit.leaving)
	}
}

func TestTheLastProgressTravelsWithTheOutcome(t *testing.T) {
	r := newRig(t, 1)
	r.batch(1, "a")
	for _, value := range []string{"1", "2", "3"} {
		r.m.Progressed(r.running["a"], []byte(value))
		r.step()
	}
	r.finish("a", done)
	r.answer()
	r.wantOutcomes("a:result")
	want(r, "it has the last report", slices.ContainsFunc(r.sync.Progress, func(p protocol.Progress) bool { return string(p.Value) == "3" }), true)
}
