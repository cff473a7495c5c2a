package sessions_test

import (
	"encoding/json"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/coordinator/internal/parttest"
	"github.com/taskweir/taskweir/coordinator/internal/roster"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

// A worker speaks the protocol by hand, as the session "s".
type worker struct {
	*parttest.Parts
	pushes     *nats.Subscription
	seq, epoch uint64
}

// join opens a session with room for one task.
func join(p *parttest.Parts) *worker {
	w := &worker{Parts: p, pushes: p.Subscribe(protocol.PushSubject(parttest.Namespace, "s"))}
	w.epoch = w.heartbeat().Epoch
	w.heartbeat()
	return w
}

func (w *worker) heartbeat(holding ...string) protocol.SyncReply {
	w.seq++
	body, err := json.Marshal(protocol.Sync{
		Version: protocol.Version, Session: "s", Worker: "w", Seq: w.seq,
		Heartbeat: &protocol.Heartbeat{Epoch: w.epoch, Types: []string{"mail"}, Capacity: 1, Holding: holding},
	})
	w.Check(err)
	return parttest.Request[protocol.SyncReply](w.Parts, protocol.SyncSubject(parttest.Namespace), string(body))
}

// take submits the task "a", and returns the lease with which it arrives. It sends no receipt.
func (w *worker) take() string {
	w.Submit(`{"type": "mail", "id": "a", "max_attempts": 1}`)
	return parttest.Next[protocol.Push](w.Parts, w.pushes).Tasks[0].Lease
}

// expire has the session's lease run out, and reaps it.
func (w *worker) expire() {
	_, err := w.Roster.Update(w.Ctx, "s", func(e *roster.Entry) bool {
		e.Value.Lease = -time.Minute
		return true
	})
	w.Check(err)
	w.Check(w.Sessions.Reap(w.Ctx, []string{"s"}))
}

func TestHeartbeatRepeatsTheCommandToStop(t *testing.T) {
	w := join(parttest.New(t, testbed.NATS(t).Connect(t)))
	held := w.take()
	if stop := w.heartbeat(held).Stop; len(stop) != 0 {
		t.Errorf("the worker is told to stop %q before any cancel", stop)
	}
	w.Cancel("a")
	if stop := w.heartbeat(held).Stop; !slices.Equal(stop, []string{held}) {
		t.Errorf("the worker is told to stop %q, want %q", stop, held)
	}
	if running := w.Counts("mail").Running; running != 1 {
		t.Errorf("%d slots are in use while the handler still runs, want 1", running)
	}
}

func TestReaperBelievesTheRoster(t *testing.T) {
	w := join(parttest.New(t, testbed.NATS(t).Connect(t)))
	held := w.take()
	w.heartbeat(held)
	w.Check(w.Sessions.Reap(w.Ctx, []string{"s"}))
	if w.heartbeat(held).Expired || w.Counts("mail").Running != 1 {
		t.Fatal("the reaper ended a session whose lease has not run out")
	}
	w.expire()
	parttest.WantError(t, w.Status("a").Error, schema.CodeWorkerLost, `"w"`)
	if !w.heartbeat(held).Expired || w.Counts("mail").Running != 0 {
		t.Error("the session goes on after its lease has run out")
	}
}

func TestBatchThatNeverArrivedCostsNoAttempt(t *testing.T) {
	w := join(parttest.New(t, testbed.NATS(t).Connect(t)))
	w.take()
	w.expire()
	if got, queued := w.Status("a"), w.Counts("mail").Queued; got.State != schema.StateQueued || got.Attempt != 0 || queued != 1 {
		t.Errorf("the task is %s after %d attempts, with %d tickets", got.State, got.Attempt, queued)
	}
}
