package session

import (
	"errors"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
)

func TestDrain(t *testing.T) {
	r := newRig(t, 2)
	r.batch(1, "quick", "slow", "waits")
	r.drain()
	want(r, "capacity", r.sync.Heartbeat.Capacity, 0)
	r.wantOutcomes("waits:again=0s")
	r.answer()
	r.batch(2, "crossed")
	r.wantOutcomes("crossed:again=0s")

	r.finish("quick", done)
	r.passAnswering(testDrain - 1)
	want(r, "cause before the timeout", r.causes["slow"], nil)
	r.passAnswering(1)
	want(r, "cause", r.causes["slow"], ErrShutdown)

	r.finish("slow", done)
	r.answer()
	want(r, "leaving", r.sync.Heartbeat.Leaving, true)
	want(r, "receipt while leaving", r.batch(3, "late"), false)
	want(r, "done before the reply", r.last.Done, false)
	r.answer()
	want(r, "done", r.last.Done, true)
	want(r, "error", r.last.Err, nil)
}

func TestEmptyWorkerLeavesWithoutACoordinator(t *testing.T) {
	r := newRig(t, 1)
	r.drain()
	r.pass(maxLeaveFailures * maxReplyWait)
	want(r, "done", r.last.Done, true)
	want(r, "error", r.last.Err, nil)
}

func TestDrainGivesUpAndSaysOnWhat(t *testing.T) {
	r := newRig(t, 2)
	r.batch(1, "stuck", "unstored")
	r.finish("unstored", done)
	r.drain()
	r.pass(testDrain + StopGrace - 1)
	want(r, "done", r.last.Done, false)
	r.pass(1)
	for _, text := range []string{"told to stop: 1", "may run again: 1"} {
		if r.last.Err == nil || !strings.Contains(r.last.Err.Error(), text) {
			t.Errorf("the error %v lacks %q", r.last.Err, text)
		}
	}
}

func TestAbortWaitsForHandlers(t *testing.T) {
	r := newRig(t, 1)
	r.batch(1, "a")
	cause, before := errors.New("closed"), r.sent
	r.m.Abort(cause, r.now)
	r.step()
	want(r, "cause", r.causes["a"], ErrLeaseLost)
	want(r, "done", r.last.Done, false)
	r.finish("a", done)
	want(r, "error", r.last.Err, cause)
	want(r, "Syncs", r.sent, before)
}

func TestRefusal(t *testing.T) {
	refusal := protocol.SyncReply{Error: schema.Errorf(schema.CodeInvalidRequest, "unknown version")}
	t.Run("at the start ends the worker", func(t *testing.T) {
		r := unopenedRig(t, 1)
		r.answerWith(r.sync, refusal)
		want(r, "is the refusal", errors.Is(r.last.Err, schema.ErrInvalidRequest), true)
	})
	t.Run("later is tried again", func(t *testing.T) {
		r := newRig(t, 1)
		r.beat()
		refused := r.sync
		r.answerWith(refused, refusal)
		r.pass(firstRetry)
		want(r, "seq", r.sync.Seq, refused.Seq+1)
	})
}
