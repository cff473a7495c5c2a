package session

import (
	"testing"
	"time"

	"github.com/taskweir/taskweir/internal/protocol"
)

func TestOpeningStatesTheEpochBeforeTakingBatches(t *testing.T) {
	r := unopenedRig(t, 2)
	want(r, "first epoch", r.sync.Heartbeat.Epoch, 0)
	want(r, "receipt before any reply", r.batch(1, "early"), false)
	r.answer()
	want(r, "second epoch", r.sync.Heartbeat.Epoch, 1)
	want(r, "receipt for a batch that overtakes the reply", r.batch(2, "a"), true)
	r.wantRunning("a")
}

func TestNewEpoch(t *testing.T) {
	r := newRig(t, 4)
	r.batch(100, "a")
	r.beat()
	r.answerWith(r.sync, protocol.SyncReply{Issued: 100})
	r.passAnswering(floorDelay)
	want(r, "floor", r.beat().Floor, 100)

	r.epoch = 2
	r.answer()
	want(r, "epoch", r.sync.Heartbeat.Epoch, 2)
	want(r, "floor", r.sync.Heartbeat.Floor, 0)
	r.wantSet("holding", r.sync.Heartbeat.Holding, "a")
	want(r, "receipt in the old epoch", r.push(protocol.Push{Epoch: 1, Stamp: 200, Tasks: []protocol.Task{{Lease: "old"}}}), false)
	want(r, "receipt for a low stamp of the new epoch", r.batch(1, "b"), true)
	r.wantRunning("a", "b")
}

func TestFloorReturnsALostBatch(t *testing.T) {
	r := newRig(t, 4)
	r.beat()
	r.answerWith(r.sync, protocol.SyncReply{Issued: 7})
	r.pass(floorDelay / 2)
	want(r, "receipt for a slow batch", r.batch(6, "slow"), true)
	r.pass(floorDelay / 2)
	want(r, "floor, stated at once", r.sync.Heartbeat.Floor, 7)
	r.wantSet("holding", r.sync.Heartbeat.Holding, "slow")
	want(r, "receipt under the floor", r.batch(7, "late"), false)
}

func TestHeartbeatPace(t *testing.T) {
	r := newRig(t, 1)
	r.batch(1, "a")
	before := r.sent
	r.passAnswering(5 * testLease)
	want(r, "heartbeats while busy", r.sent-before, int(5*testLease/maxBusyInterval))
	want(r, "cause", r.causes["a"], nil)

	r.finish("a", done)
	r.passAnswering(testLease)
	want(r, "idle", r.sync.Heartbeat.Idle, true)
	before = r.sent
	r.passAnswering(testLease)
	want(r, "heartbeats while idle", r.sent-before, beatsPerLease)
}

func TestHeartbeatBeforeItIsDue(t *testing.T) {
	for name, event := range map[string]func(*rig){
		"a new type":    func(r *rig) { r.m.SetTypes([]string{"t", "u"}, nil, r.now); r.step() },
		"a later epoch": func(r *rig) { r.push(protocol.Push{Epoch: 9}) },
		"resync": func(r *rig) {
			r.batch(1, "a")
			r.finish("a", done)
			r.answerWith(r.sync, protocol.SyncReply{Resync: true})
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 1)
			event(r)
			want(r, "a heartbeat is sent", r.last.Sync != nil && r.last.Sync.Heartbeat != nil, true)
		})
	}
}

func TestEndlessResyncsArePaced(t *testing.T) {
	r := newRig(t, 1)
	r.beat()
	before := r.sent
	r.answerWith(r.sync, protocol.SyncReply{Resync: true})
	want(r, "heartbeats at once", r.sent-before, 0)
	r.pass(resyncPause)
	want(r, "heartbeats after the pause", r.sent-before, 1)
}

func TestIdleWorkerClearsItsIdleFlagBeforeItStarts(t *testing.T) {
	r := newRig(t, 1)
	r.passAnswering(2 * idleAfter)
	want(r, "idle", r.beat().Idle, true)
	want(r, "receipt", r.batch(1, "a"), true)
	r.answer()
	r.wantRunning()
	want(r, "idle", r.sync.Heartbeat.Idle, false)
	r.wantSet("holding", r.sync.Heartbeat.Holding, "a")
	r.answer()
	r.wantRunning("a")
}

func TestIdleWorkerForgetsABatchOfAnEndedEpoch(t *testing.T) {
	r := newRig(t, 1)
	r.passAnswering(2 * idleAfter)
	r.batch(1, "a")
	r.epoch = 2
	r.answer()
	r.wantSet("holding", r.sync.Heartbeat.Holding)
	r.wantOutcomes("")
	r.answer()
	r.wantRunning()
}

func TestLateReplyDoesNotClearALaterIdleFlag(t *testing.T) {
	r := newRig(t, 1)
	want(r, "idle", r.beat().Idle, false)
	early := r.sync
	r.pass(2 * idleAfter)
	want(r, "idle", r.sync.Heartbeat.Idle, true)
	r.batch(1, "a")
	r.answerWith(early, protocol.SyncReply{})
	r.wantRunning()
}

func TestLeaseCountsFromTheSendAndEndsEarly(t *testing.T) {
	r := newRig(t, 2)
	r.batch(1, "a", "b", "waits")
	r.beat()
	r.pass(time.Second)
	r.answer()
	r.pass(testLease - testLease/marginsPerLease - time.Second - 1)
	want(r, "cause just before the deadline", r.causes["a"], nil)
	r.pass(1)
	want(r, "cause", r.causes["a"], ErrLeaseLost)
	want(r, "session", r.last.Session, "s2")

	r.pass(maxReplyWait)
	want(r, "epoch", r.sync.Heartbeat.Epoch, 0)
	want(r, "capacity beside two old handlers", r.sync.Heartbeat.Capacity, 0)
	r.wantSet("holding", r.sync.Heartbeat.Holding)
	r.wantOutcomes("waits:again=0s")

	r.passAnswering(0)
	r.batch(1, "c")
	r.wantRunning("a", "b")
	r.finish("a", done)
	r.wantRunning("b", "c")
	want(r, "capacity beside one", r.sync.Heartbeat.Capacity, 1)
	r.wantOutcomes("a:result")
}

func TestExpiredEndsTheSession(t *testing.T) {
	r := newRig(t, 2)
	r.batch(1, "a")
	r.beat()
	r.answerWith(r.sync, protocol.SyncReply{Expired: true})
	want(r, "cause", r.causes["a"], ErrLeaseLost)
	want(r, "session", r.sync.Session, "s2")
	r.passAnswering(0)
	stale := &protocol.Push{Epoch: 1, Stamp: 2, Tasks: []protocol.Task{{Lease: "b"}}}
	want(r, "receipt for the old session", r.m.Pushed("s1", stale, r.now), false)
}

func TestPausedProcessStartsNothingOnAnOldLease(t *testing.T) {
	r := newRig(t, 1)
	r.beat()
	r.now = r.now.Add(testLease)
	want(r, "receipt", r.batch(1, "a"), false)
	r.wantRunning()
}
