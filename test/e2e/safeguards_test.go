package e2e

import (
	"slices"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

func TestRebuildWaitsForASlowBusyWorker(t *testing.T) {
	t.Parallel()
	s := replicated(t, 1, coordinator.Config{MaxRunning: 2, Lease: never})
	p, m := s.newPuppet(), newMeter()
	hs := handlers{"puppet": m.around(p.handle)}
	slowLink := testbed.NewNATSProxy(t, s.nats.Addr())
	s.addWorkerOn(testbed.Connect(t, slowLink.URL()), worker.Config{Concurrency: 1}, hs)
	s.submit(`{"type": "puppet", "id": "slow"}`)
	slow := p.expect("slow", 1)
	s.addWorker(8, hs)
	s.submit(`{"type": "puppet", "id": "quick"}`)
	quick := p.expect("quick", 1)

	release := slowLink.Hold(testbed.ToServer, "taskweir.worker.>")
	defer release()
	s.redis.Do("FLUSHALL")
	s.submit(`{"type": "puppet", "id": "next"}`)

	// Redis knows all three tasks again, and the quick worker with its free room.
	// It does not know yet that the slow worker holds the second slot.
	s.awaitStats("the quick worker to state what it holds", func(stats schema.Stats) bool {
		return stats.Running > 0 && stats.Running+stats.Queued == 3
	})
	if running := s.stats().Running; running != 1 {
		t.Fatalf("%d slots are in use before the slow worker has answered, want only the quick worker's", running)
	}

	release()
	s.awaitCounts(2, 1)
	quick.complete("")
	p.expect("next", 1).complete("")
	slow.complete("")
	s.awaitIdle()
	m.expect(s, 3, 2)
}

func TestCancelBetweenGrantAndHandOver(t *testing.T) {
	t.Parallel()
	// The coordinator that admits a task has its record in its cache.
	for name, roles := range map[string]struct{ sender, canceler role }{
		"the sender reads the record":      {servesWorkers, servesClients | admitsTasks},
		"the sender has the record cached": {servesWorkers | admitsTasks, servesClients},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := replicated(t, 0, coordinator.Config{Lease: never})
			sender := s.addProxiedCoordinator(s.nats.Addr(), roles.sender)
			s.addProxiedCoordinator(s.nats.Addr(), roles.canceler)
			// The command to stop would keep a worker from starting the task, and hide that it
			// was sent. That command can be lost, so the test looks at the batch itself.
			pushes, err := s.nc.SubscribeSync(protocol.PushSubject(s.config.Namespace, "*"))
			s.check(err)
			s.submit(`{"type": "echo", "id": "g", "each": [0, 1, 2]}`)
			s.awaitQueued(3)

			release := sender.Hold(testbed.ToServer, recordReads)
			defer release()
			s.addWorker(3, handlers{"echo": echo})
			s.awaitCounts(3, 0)
			if state := s.cancel("g#1").State; state != schema.StateCanceled {
				t.Fatalf("the task is %s after its cancel", state)
			}
			release()

			if got, want := s.nextBatch(pushes), []string{"g#0", "g#2"}; !slices.Equal(got, want) {
				t.Fatalf("the worker was sent %q, want %q", got, want)
			}
			if got, want := *s.wait("g").Members, (schema.Counts{Total: 3, Completed: 2, Canceled: 1}); got != want {
				t.Errorf("the group ended with %+v, want %+v", got, want)
			}
			s.awaitIdle()
		})
	}
}

// nextBatch returns the ids in the next push that has tasks.
func (s *system) nextBatch(pushes *nats.Subscription) (ids []string) {
	s.t.Helper()
	for len(ids) == 0 {
		msg, err := pushes.NextMsg(testbed.Patience)
		s.check(err)
		for _, task := range decode[protocol.Push](s, msg.Data).Tasks {
			ids = append(ids, task.ID)
		}
	}
	return ids
}

func TestHandOverKeepsATaskThatADeposedLeaderDoesNotKnow(t *testing.T) {
	t.Parallel()
	s, proxy := clustered(t)
	s.submit(`{"type": "puppet", "id": "old", "priority": 0}`)
	s.submit(`{"type": "puppet", "id": "canceled"}`)
	s.awaitQueued(2)
	past := testbed.SnapshotStream(t, s.nc, recordsStream)
	s.submit(`{"type": "puppet", "id": "urgent", "priority": 9}`)
	s.awaitQueued(3)
	s.cancel("canceled") // after any cancel, a hand-over does not trust its cache

	leader := proxy.Depose(past)
	p := s.newPuppet()
	s.addWorkerOn(s.nc, worker.Config{Concurrency: 1}, handlers{"puppet": p.handle})

	// If the coordinator believes that "urgent" has no record, it drops the ticket and "old" starts.
	p.expect("urgent", 1).complete("")
	p.expect("old", 1).complete("")
	if leader.Answered() == 0 {
		t.Error("the deposed leader was never asked, so the test has shown nothing")
	}
}

// awaitFloor waits until the only worker has raised its floor over its only batch. From
// then on, a heartbeat that leaves out a lease of that batch frees the slot.
func (s *system) awaitFloor() {
	s.t.Helper()
	syncs, err := s.nc.SubscribeSync(protocol.SyncSubject(s.config.Namespace))
	s.check(err)
	testbed.Eventually(s.t, "the worker to raise its floor", func() bool {
		s.check(s.nc.Publish(protocol.RollCallSubject(s.config.Namespace), nil))
		msg, err := syncs.NextMsg(testbed.Patience)
		s.check(err)
		beat := decode[protocol.Sync](s, msg.Data).Heartbeat
		return beat != nil && beat.Floor > 0
	})
	s.check(syncs.Unsubscribe())
}

func TestOutcomeThatCannotBeStoredKeepsItsSlot(t *testing.T) {
	t.Parallel()
	s := replicated(t, 0, coordinator.Config{MaxRunning: 1, Lease: never})
	proxy := s.addProxiedCoordinator(s.nats.Addr(), everyRole)
	p := s.addPuppet(2)
	s.submit(`{"type": "puppet", "id": "first"}`)
	first := p.expect("first", 1)
	s.submit(`{"type": "puppet", "id": "second"}`)
	s.awaitCounts(1, 1)
	s.awaitFloor()

	var refused atomic.Int64
	mend := proxy.Intercept(testbed.ToServer, recordWrites, func(m *testbed.Message) {
		m.Respond("", []byte(`{"error": {"code": 503, "err_code": 10077, "description": "the disk has failed"}}`))
		refused.Add(1)
	})
	defer mend()
	first.complete("done")
	// The roll call adds a heartbeat to the repeated outcome. It does not list the lease.
	testbed.Eventually(t, "the outcome to be refused several times", func() bool {
		s.check(s.nc.Publish(protocol.RollCallSubject(s.config.Namespace), nil))
		return refused.Load() >= 5
	})
	wantState(t, s.get("first"), schema.StateRunning, 1)
	wantState(t, s.get("second"), schema.StateQueued, 0)

	mend()
	p.expect("second", 1).complete("")
	wantResult(t, s.get("first"), `"done"`)
	p.expectNoMore()
}
