package e2e

import (
	"context"
	"fmt"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

// With one attempt each and a lease that never ends, a task that a stopping worker
// kept, or that lost an attempt, would never complete.
func TestRollingRestartUsesNoAttempt(t *testing.T) {
	t.Parallel()
	const tasks, restarts = 600, 10
	s := replicated(t, 2, coordinator.Config{Lease: never})
	m := newMeter()
	work := handlers{"work": m.around(lasting(5 * time.Millisecond))}
	stops := []func(){s.addWorker(4, work), s.addWorker(4, work)}

	for i := range restarts {
		s.submit(`{"type": "work", "id": "%d", "max_attempts": 1, "each": %s}`, i, numbers(tasks/restarts))
		testbed.Eventually(t, "the new tasks to start", func() bool { return m.read().runs > i*tasks/restarts })
		stops[i%2]()
		stops[i%2] = s.addWorker(4, work)
	}
	for i := range restarts {
		wantResult(t, s.status("get", `{"id": "%d", "wait": "1m"}`, i), numbers(tasks/restarts))
	}
	m.expect(s, tasks, 8)
	s.awaitIdle()
}

func TestDrainTimeoutGivesTheTaskBack(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{Lease: never})
	p := s.newPuppet()
	stop := s.addWorkerOn(s.nats.Connect(t), worker.Config{DrainTimeout: time.Millisecond}, handlers{"puppet": p.handle})
	s.submit(`{"type": "puppet", "id": "a", "max_attempts": 1}`)
	interrupted := p.expect("a", 1)

	go stop()
	interrupted.expectStop(worker.ErrShutdown)
	interrupted.fail(context.Canceled)
	stop()
	wantState(t, s.get("a"), schema.StateQueued, 0)

	s.addPuppet(1).expect("a", 1).complete("done")
	wantResult(t, s.wait("a"), `"done"`)
}

func TestSIGTERMLetsRunningTasksFinish(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{Lease: never})
	release := t.TempDir() + "/release"
	process := testbed.Service(t, "worker", "--nats", s.nats.URL(), "--concurrency", "1", "--drain-timeout", "2m",
		"--exec", fmt.Sprintf(`held=touch '%s.wanted'; until [ -e '%[1]s' ]; do sleep 0.02; done; cat`, release))
	s.submit(`{"type": "held", "id": "g", "each": [0, 1]}`)
	testbed.Eventually(t, "the first task to start", func() bool {
		_, err := os.Stat(release + ".wanted")
		return err == nil
	})

	syncs := s.listen(protocol.SyncSubject(""))
	s.check(s.nc.Flush())
	process.Signal(syscall.SIGTERM)
	for draining := false; !draining; {
		msg, err := syncs.NextMsgWithContext(s.ctx)
		s.check(err)
		heartbeat := decode[protocol.Sync](s, msg.Data).Heartbeat
		draining = heartbeat != nil && heartbeat.Capacity == 0
	}
	s.check(os.WriteFile(release, nil, 0o600))
	s.check(process.Wait())
	wantResult(t, s.get("g#0"), "0")
	wantState(t, s.get("g#1"), schema.StateQueued, 0)
}
