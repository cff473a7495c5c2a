package session

import (
	"fmt"
	"testing"
	"time"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
)

func (r *rig) standby(typ string, leases ...string) (receipt bool) {
	push := protocol.Push{Epoch: r.epoch, Stamp: 2, Standby: true}
	for _, lease := range leases {
		push.Tasks = append(push.Tasks, protocol.Task{Lease: lease, Type: typ})
	}
	return r.push(push)
}

// work runs n handlers that take that long, and reports whether the last Sync asked for standbys.
func (r *rig) work(n int, took time.Duration) (asked bool) {
	for range n {
		lease := fmt.Sprint("work", r.sent)
		r.batch(1, lease)
		r.running[lease].Took = took
		r.finish(lease, done)
		asked = r.sync.Standby
		r.answer()
	}
	return asked
}

func TestOnlyAStreakOfShortHandlersAsksForStandbys(t *testing.T) {
	const short = 10 * time.Millisecond
	r := newRig(t, 2)
	want(r, "after slow handlers", r.work(2*minStreak, maxShort+1), false)
	want(r, "after too few", r.work(minStreak-1, short), false)
	want(r, "after a streak", r.work(1, short), true)

	r.standby("t", "unused")
	r.passAnswering(standbyLife)
	want(r, "after a lapse", r.work(minStreak, short), false)
	r.passAnswering(lapsePause)
	want(r, "after the pause", r.work(minStreak, short), true)
	r.passAnswering(maxStreakGap + 1)
	want(r, "after a gap", r.work(1, short), false)
}

func TestStandbyStartsInTheSlotOfAHandlerOfItsType(t *testing.T) {
	r := newRig(t, 8)
	r.batch(1, "a", "b")
	want(r, "receipt", r.standby("other", "x"), true)
	r.standby("t", "c", "d", "e")
	r.wantRunning("a", "b")

	r.pass(7 * time.Millisecond)
	r.finish("a", done)
	r.wantOutcomes("a:result>c")
	r.finish("c", done)
	r.finish("d", done)
	r.finish("e", done)
	r.wantRunning("b")
	r.answer()
	r.wantOutcomes("c:result>d d:result>e e:result")
	want(r, "the wait", r.sync.Outcomes[0].WaitedMicros, 7000)
}

func TestSlotIsPassedOnOnlyUntilItsOutcomeIsSent(t *testing.T) {
	r := newRig(t, 8)
	r.batch(1, "a", "b")
	r.finish("a", done)
	r.finish("b", done)
	r.standby("t", "c", "d")
	r.wantRunning("c")
	r.answer()
	r.wantOutcomes("b:result>c")
}

func TestStandbyWaitsForItsReceipt(t *testing.T) {
	r := newRig(t, 8)
	r.batch(1, "a")
	r.holdFlush = true
	r.standby("t", "b")
	r.finish("a", done)
	r.wantOutcomes("a:result")
	r.wantRunning()
}

func TestTimeoutFreesNoSlotForAStandby(t *testing.T) {
	r := newRig(t, 8)
	r.batch(1, "a")
	r.standby("t", "b")
	r.m.TimedOut(r.running["a"], &schema.Error{Code: schema.CodeTimeout}, r.now)
	r.step()
	r.wantOutcomes("a:timeout+running")
	r.wantRunning("a")
	r.answer()
	r.finish("a", done)
	r.wantOutcomes("a:bare>b")
}

func TestHandlerOfALostSessionHasNoSlotToPassOn(t *testing.T) {
	r := newRig(t, 8)
	r.batch(1, "a")
	r.beat()
	r.answerWith(r.sync, protocol.SyncReply{Expired: true})
	r.passAnswering(0)
	want(r, "receipt", r.standby("t", "b"), true)
	r.finish("a", done)
	r.wantRunning()
}

func TestStandbysAreGivenBack(t *testing.T) {
	for name, cause := range map[string]func(*rig){
		"when they lapse":  func(r *rig) { r.pass(standbyLife) },
		"on a stop":        func(r *rig) { r.push(protocol.Push{Stop: []string{"b"}}) },
		"on a drain":       (*rig).drain,
		"with a heartbeat": func(r *rig) { r.wantSet("holding", r.beat().Holding, "a") },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 8)
			r.batch(1, "a")
			r.standby("t", "b")
			cause(r)
			r.wantOutcomes("b:bare")
			r.finish("a", done)
			r.wantRunning()
		})
	}
}

// In each case the standby arrives while a heartbeat is in flight.
func TestNoStandbyStartsAfterAHeartbeatWentWrong(t *testing.T) {
	for name, cause := range map[string]func(*rig){
		"a new epoch": func(r *rig) { r.epoch++; r.answer() },
		"an expiry":   func(r *rig) { r.answerWith(r.sync, protocol.SyncReply{Expired: true}) },
		"a resync":    func(r *rig) { r.answerWith(r.sync, protocol.SyncReply{Resync: true}) },
		"a failure":   func(r *rig) { r.m.Failed(r.sync.Seq, errNoReply, r.now) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 8)
			r.batch(1, "a")
			r.beat()
			r.standby("t", "b")
			cause(r)
			r.finish("a", done)
			r.wantRunning()
		})
	}
}

func TestStandbysResumeWhenAHeartbeatIsAnswered(t *testing.T) {
	r := newRig(t, 8)
	r.batch(1, "a", "b", "c")
	r.finish("a", done)
	r.answerWith(r.sync, protocol.SyncReply{Resync: true})
	r.standby("t", "early")
	r.finish("b", done)
	r.wantRunning("c")
	r.passAnswering(0)
	r.standby("t", "late")
	r.finish("c", done)
	r.wantRunning("late")
}
