package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

func TestLimitHoldsWithStandbys(t *testing.T) {
	t.Parallel()
	const limit, groupSize = 10, 200
	s := replicated(t, 2, coordinator.Config{MaxRunningType: map[string]int{"brisk": limit}, Lease: never})
	var passed atomic.Int64 // slots, from a handler to a standby
	_, err := s.nc.Subscribe("taskweir.worker.sync.*", func(msg *nats.Msg) {
		var sync protocol.Sync
		_ = json.Unmarshal(msg.Data, &sync) // a failure counts nothing
		for _, outcome := range sync.Outcomes {
			if outcome.Next != "" {
				passed.Add(1)
			}
		}
	})
	s.check(err)
	m := newMeter()
	work := m.around(func(context.Context, *worker.Task) (json.RawMessage, error) {
		time.Sleep(8 * time.Millisecond) // through a cancel too
		return nil, nil
	})
	for range 2 {
		s.addWorker(2*limit, handlers{"brisk": work})
	}

	var groups []string
	// loadUntilPassed keeps tasks queued until more standbys have started, and returns the last group.
	loadUntilPassed := func() string {
		goal := passed.Load() + 5*limit
		testbed.Eventually(t, "standbys to start", func() bool {
			if s.stats().Queued < groupSize/2 {
				groups = append(groups, fmt.Sprint("g", len(groups)))
				s.submit(`{"type": "brisk", "id": %q, "each": %s}`, groups[len(groups)-1], numbers(groupSize))
				s.get(groups[len(groups)-1])
			}
			return passed.Load() >= goal
		})
		return groups[len(groups)-1]
	}
	for range 2 {
		loadUntilPassed()
		s.redis.Do("FLUSHALL")
		loadUntilPassed()
		for _, id := range groups {
			s.cancel(id)
		}
	}
	if last := s.wait(loadUntilPassed()); last.State != schema.StateCompleted {
		t.Errorf("the last group is %s", last.State)
	}
	s.awaitIdle()
	m.expect(s, m.read().tasks, limit)
}

// A handWorker speaks the worker protocol by hand, for the type "brisk".
type handWorker struct {
	s      *system
	pushes *nats.Subscription
	seq    uint64
}

func (s *system) addHandWorker(capacity int) *handWorker {
	w := &handWorker{s: s, pushes: s.listen("taskweir.worker.session.hand").Subscription}
	beat := protocol.Heartbeat{Types: []string{"brisk"}, Capacity: capacity}
	beat.Epoch = w.sync(protocol.Sync{Heartbeat: &beat}).Epoch
	w.sync(protocol.Sync{Heartbeat: &beat})
	return w
}

func (w *handWorker) sync(sync protocol.Sync) protocol.SyncReply {
	w.seq++
	sync.Version, sync.Session, sync.Worker, sync.Seq = protocol.Version, "hand", "hand", w.seq
	body, err := json.Marshal(sync)
	w.s.check(err)
	answer, err := w.s.nc.RequestWithContext(w.s.ctx, "taskweir.worker.sync", body)
	w.s.check(err)
	reply := decode[protocol.SyncReply](w.s, answer.Data)
	if reply.Error != nil {
		w.s.t.Fatal(reply.Error)
	}
	return reply
}

// await returns the next push that matches.
func (w *handWorker) await(matches func(protocol.Push) bool) protocol.Push {
	for {
		msg, err := w.pushes.NextMsg(testbed.Patience)
		w.s.check(err)
		if push := decode[protocol.Push](w.s, msg.Data); matches(push) {
			return push
		}
	}
}

func TestStandbyIsQueuedUntilItStarts(t *testing.T) {
	t.Parallel()
	const slots, waited = 4, 1234 * time.Microsecond
	s := single(t, coordinator.Config{Lease: never})
	s.submit(`{"type": "brisk", "id": "g", "each": %s}`, numbers(20))
	s.awaitQueued(20)
	w, result := s.addHandWorker(slots), json.RawMessage("1")
	running := w.await(func(protocol.Push) bool { return true }).Tasks
	w.sync(protocol.Sync{Standby: true, Outcomes: []protocol.Outcome{{Lease: running[0].Lease, Result: result}}})
	push := w.await(func(p protocol.Push) bool { return p.Standby })
	started, canceled, returned := push.Tasks[0], push.Tasks[1], push.Tasks[2]
	wantState(t, s.get(started.ID), schema.StateQueued, 0)
	s.awaitCounts(slots, 19-slots)

	events := s.listen("_INBOX.standby")
	s.request("watch", fmt.Sprintf(`{"ids": [%q], "reply_to": %q}`, started.ID, events.Subject))
	w.sync(protocol.Sync{Outcomes: []protocol.Outcome{{Lease: running[1].Lease, Result: result, Next: started.Lease}}})
	events.await(started.ID, inState(schema.StateRunning))
	wantState(t, s.get(started.ID), schema.StateRunning, 1)
	s.awaitCounts(slots, 18-slots)

	wantState(t, s.cancel(canceled.ID), schema.StateCanceled, 0)
	w.await(func(p protocol.Push) bool { return slices.Contains(p.Stop, canceled.Lease) })

	w.sync(protocol.Sync{Outcomes: []protocol.Outcome{
		{Lease: canceled.Lease}, {Lease: returned.Lease}, {Lease: started.Lease, Result: result, WaitedMicros: waited.Microseconds()},
	}})
	if got, want := s.get(started.ID).StartedAt, time.UnixMicro(push.Stamp).Add(waited); !got.Equal(want) {
		t.Errorf("it started at %v, want %v", got, want)
	}
	again := w.await(func(protocol.Push) bool { return true })
	if task := again.Tasks[0]; again.Standby || task.ID != returned.ID || task.Attempt != 1 {
		t.Errorf("the free slot went to %+v, want the first attempt of %q", again, returned.ID)
	}
}
