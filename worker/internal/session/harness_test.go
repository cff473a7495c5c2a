package session

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/protocol"
)

const (
	testLease = 30 * time.Second
	testDrain = 10 * time.Second
)

var done = protocol.Outcome{Result: json.RawMessage("1")}

// A rig owns a machine as the worker's loop does, on a simulated clock.
type rig struct {
	*testing.T
	m   *Machine
	now time.Time

	epoch     uint64 // the coordinator's
	holdFlush bool

	last    Actions
	sync    *protocol.Sync // the latest
	sent    int
	running map[string]*Attempt
	causes  map[string]error
}

// newRig returns a rig whose session is open in epoch 1.
func newRig(t *testing.T, concurrency int) *rig {
	r := unopenedRig(t, concurrency)
	r.answer()
	r.answer()
	return r
}

func unopenedRig(t *testing.T, concurrency int) *rig {
	t.Parallel()
	r := &rig{T: t, now: time.Unix(1e9, 0), epoch: 1, running: map[string]*Attempt{}, causes: map[string]error{}}
	sessions := 0
	r.m = New(Config{
		Worker: "w", Concurrency: concurrency, DrainTimeout: testDrain, Logger: slog.New(slog.DiscardHandler),
		NewID: func() string { sessions++; return fmt.Sprint("s", sessions) },
	}, []string{"t"}, r.now)
	r.step()
	return r
}

func (r *rig) step() {
	r.last = r.m.Next(r.now)
	for _, stop := range r.last.Stop {
		if lease := stop.Attempt.Task.Lease; r.causes[lease] == nil {
			r.causes[lease] = stop.Cause
		}
	}
	for _, a := range r.last.Start {
		r.running[a.Task.Lease] = a
	}
	if len(r.running) > r.m.cfg.Concurrency {
		r.Fatalf("%d handlers run under a concurrency of %d", len(r.running), r.m.cfg.Concurrency)
	}
	if r.last.Sync != nil {
		r.sync = r.last.Sync
		r.sent++
		if data, err := codec.Marshal(r.sync); err != nil || len(data) > protocol.MaxMessageBytes {
			r.Fatalf("a Sync of %d bytes: %v", len(data), err)
		}
	}
	if !r.last.Done && !r.last.Wake.After(r.now) {
		r.Fatalf("the machine would spin: it wakes at %v, and it is %v", r.last.Wake, r.now)
	}
	if r.last.Flush > 0 && !r.holdFlush {
		r.m.Flushed(r.last.Flush)
		r.step()
	}
}

// pass lets time go by with no coordinator, waking the machine when it asks.
func (r *rig) pass(d time.Duration) { r.passAnd(d, func() {}) }

// passAnswering lets time go by, and answers every Sync at once.
func (r *rig) passAnswering(d time.Duration) {
	r.passAnd(d, func() {
		for r.m.link.awaited != nil && !r.last.Done {
			r.answer()
		}
	})
}

func (r *rig) passAnd(d time.Duration, react func()) {
	end := r.now.Add(d)
	for react(); !r.last.Done && !r.last.Wake.After(end); react() {
		r.now = r.last.Wake
		r.step()
	}
	r.now = end
}

func (r *rig) answer() { r.answerWith(r.sync, protocol.SyncReply{}) }

func (r *rig) answerWith(sync *protocol.Sync, reply protocol.SyncReply) {
	if sync.Heartbeat != nil && reply.Error == nil && !reply.Expired {
		reply.Epoch, reply.LeaseMillis = r.epoch, testLease.Milliseconds()
	}
	r.m.Answered(sync.Seq, &reply, r.now)
	r.step()
}

// beat makes the machine send a heartbeat, and returns it unanswered.
func (r *rig) beat() *protocol.Heartbeat {
	r.passAnswering(0)
	r.m.HeartbeatBy(r.now)
	r.step()
	return r.sync.Heartbeat
}

func (r *rig) push(push protocol.Push) (receipt bool) {
	receipt = r.m.Pushed(r.last.Session, &push, r.now)
	r.step()
	return receipt
}

func (r *rig) batch(stamp int64, leases ...string) (receipt bool) {
	push := protocol.Push{Epoch: r.epoch, Stamp: stamp}
	for _, lease := range leases {
		push.Tasks = append(push.Tasks, protocol.Task{Lease: lease, Type: "t"})
	}
	return r.push(push)
}

func (r *rig) finish(lease string, outcome protocol.Outcome) {
	a := r.running[lease]
	delete(r.running, lease)
	r.m.Returned(a, outcome, r.now)
	r.step()
}

func (r *rig) drain() {
	r.m.Drain(r.now)
	r.step()
}

func (r *rig) wantRunning(want ...string) {
	r.Helper()
	var got []string
	for lease := range r.running {
		got = append(got, lease)
	}
	r.wantSet("running", got, want...)
}

func (r *rig) wantSet(what string, got []string, want ...string) {
	r.Helper()
	if got = slices.Sorted(slices.Values(got)); !slices.Equal(got, want) {
		r.Fatalf("%s: %q, want %q", what, got, want)
	}
}

// wantOutcomes compares the outcomes of the latest Sync, written as "lease:kind".
func (r *rig) wantOutcomes(want string) {
	r.Helper()
	var got []string
	for _, o := range r.sync.Outcomes {
		kind := "bare"
		switch {
		case o.Result != nil:
			kind = "result"
		case o.Again != nil:
			kind = "again=" + o.Again.String()
		case o.Error != nil:
			kind = string(o.Error.Code)
		}
		if o.Running {
			kind += "+running"
		}
		if o.Next != "" {
			kind += ">" + o.Next
		}
		got = append(got, o.Lease+":"+kind)
	}
	if got := strings.Join(got, " "); got != want {
		r.Fatalf("outcomes: %q, want %q", got, want)
	}
}

func want[T comparable](r *rig, what string, got, want T) {
	r.Helper()
	if got != want {
		r.Fatalf("%s: %v, want %v", what, got, want)
	}
}
