package session

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
)

func TestTasksStartAfterTheirReceiptIsFlushed(t *testing.T) {
	r := newRig(t, 2)
	r.holdFlush = true
	r.batch(1, "a")
	first := r.last.Flush
	r.batch(2, "b")
	r.wantRunning()
	r.m.Flushed(first)
	r.step()
	r.wantRunning("a")
	r.m.Flushed(r.last.Flush)
	r.step()
	r.wantRunning("a", "b")
}

func TestOutcomesGatherBehindTheSyncInFlight(t *testing.T) {
	r := newRig(t, 3)
	r.batch(1, "a", "b", "c")
	r.finish("a", done)
	r.wantOutcomes("a:result")
	r.finish("b", done)
	r.finish("c", done)
	r.wantOutcomes("a:result")

	r.batch(2, "d", "e", "f", "g") // the refill overtakes the reply
	r.wantRunning("d", "e", "f")
	r.answer()
	r.wantOutcomes("b:result c:result")
}

func TestOutcomesAreRepeatedUntilStored(t *testing.T) {
	r := newRig(t, 3)
	r.batch(1, "a", "b", "c")
	r.finish("a", done)
	first := r.sync
	r.finish("b", done)
	r.pass(maxReplyWait)
	r.wantOutcomes("a:result b:result")
	want(r, "seq", r.sync.Seq, first.Seq+1)

	r.answerWith(r.sync, protocol.SyncReply{Error: schema.Errorf(schema.CodeUnavailable, "away")})
	want(r, "a Sync during the back-off", r.last.Sync, nil)
	r.answerWith(first, protocol.SyncReply{}) // late, and as good as prompt
	r.wantOutcomes("b:result")
}

func TestLargeOutcomesAreSplitAndTakeTurnsWithHeartbeats(t *testing.T) {
	r := newRig(t, 2)
	var types []string
	for i := range protocol.MaxTypes {
		types = append(types, fmt.Sprintf("%0128d", i))
	}
	large := protocol.Outcome{Result: bytes.Repeat([]byte("1"), schema.MaxValueBytes)}
	r.batch(1, "a", "b")
	r.beat()
	r.finish("a", large)
	r.finish("b", large)
	for _, turn := range []string{"", "a:result", "", "b:result"} {
		r.m.SetTypes(types, nil, r.now) // a heartbeat is always due
		r.answer()
		r.wantOutcomes(turn)
		want(r, "has a heartbeat", r.sync.Heartbeat != nil, turn == "")
		if turn == "" {
			want(r, "last lease held", r.sync.Heartbeat.Holding[len(r.sync.Heartbeat.Holding)-1], "b")
		}
	}
}

func TestTimeoutKeepsTheSlotUntilTheHandlerReturns(t *testing.T) {
	r := newRig(t, 1)
	r.batch(1, "a", "b")
	r.m.TimedOut(r.running["a"], schema.Errorf(schema.CodeTimeout, "slow"), r.now)
	r.step()
	r.wantOutcomes("a:timeout+running")
	r.wantSet("holding", r.beat().Holding, "a", "b")
	r.answer()
	r.wantRunning("a")
	r.finish("a", done)
	r.wantOutcomes("a:bare")
	r.wantRunning("b")
}

func TestStop(t *testing.T) {
	r := newRig(t, 1)
	r.push(protocol.Push{Stop: []string{"overtaken"}})
	r.batch(1, "overtaken", "runs", "waits")
	r.wantOutcomes("overtaken:bare")
	r.wantRunning("runs")

	r.beat()
	r.answerWith(r.sync, protocol.SyncReply{Stop: []string{"runs", "waits"}})
	r.wantOutcomes("waits:bare")
	want(r, "cause", r.causes["runs"], ErrCanceled)
	r.answer()
	r.finish("runs", done)
	r.wantOutcomes("runs:bare")
	r.wantRunning()
}

func TestProgressIsCoalescedAndRepeated(t *testing.T) {
	r := newRig(t, 1)
	r.batch(1, "a")
	before := r.sent
	for i := range 100 {
		r.m.Progressed(r.running["a"], fmt.Append(nil, i))
		r.step()
		r.passAnswering(0)
	}
	r.pass(progressInterval)
	want(r, "Syncs", r.sent-before, 2)
	r.pass(maxReplyWait)
	want(r, "Syncs", r.sent-before, 3)
	want(r, "progress", string(r.sync.Progress[0].Value), "99")
}

func TestWhatTheWorkerTakesInIsBounded(t *testing.T) {
	r := newRig(t, 1)
	for i := range maxAttempts + 1 {
		want(r, "receipt", r.batch(1, fmt.Sprint(i)), i < maxAttempts)
	}
	for i := range 10 * protocol.MaxCapacity {
		r.push(protocol.Push{Stop: []string{fmt.Sprint("unknown", i)}})
	}
	want(r, "stops remembered", len(r.m.earlyStops.newer)+len(r.m.earlyStops.older), 2*protocol.MaxCapacity)
}
