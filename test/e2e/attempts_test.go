package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

func TestRetriesBackOffUntilAttemptsRunOut(t *testing.T) {
	t.Parallel()
	const backoff = 100 * time.Millisecond
	s := replicated(t, 2, coordinator.Config{Lease: never})
	s.addWorker(1, handlers{"fail": fail})

	s.submit(`{"type": "fail", "id": "a", "max_attempts": 4, "backoff": %q}`, backoff)
	wantFailure(t, s.wait("a"), schema.CodeHandlerError, errBroken.Error())
	status := s.get("a")
	wantState(t, status, schema.StateFailed, 4)
	if len(status.Failures) != 4 {
		t.Fatalf("got the failures %+v, want 4", status.Failures)
	}
	for i, failure := range status.Failures[1:] {
		// Times are kept to the millisecond.
		if waited := failure.StartedAt.Sub(status.Failures[i].FinishedAt); waited < backoff<<i-2*time.Millisecond {
			t.Errorf("attempt %d started %v after the one before, want %v or more", failure.Attempt, waited, backoff<<i)
		}
	}
}

func TestHandlerSteersItsTask(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{})
	p := s.addPuppet(1)

	s.submit(`{"type": "puppet", "id": "a", "max_attempts": 5, "backoff": "0s"}`)
	p.expect("a", 1).fail(worker.Snooze(time.Millisecond))
	p.expect("a", 1).fail(errBroken)
	p.expect("a", 2).fail(worker.Permanent(errBroken))
	wantState(t, s.wait("a"), schema.StateFailed, 2)
	p.expectNoMore()
}

func TestPanicFailsOnlyItsTask(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{})
	s.addWorker(1, handlers{"echo": echo, "panic": func(context.Context, *worker.Task) (json.RawMessage, error) {
		panic("out of widgets")
	}})

	status := s.status("run", `{"type": "panic", "max_attempts": 1}`)
	wantFailure(t, status, schema.CodePanic, "out of widgets")
	if !strings.Contains(status.Error.Stack, "attempts_test.go") {
		t.Errorf("the stack does not show the handler:\n%s", status.Error.Stack)
	}
	wantResult(t, s.status("run", `{"type": "echo", "args": 1}`), "1")
}

func TestTimeoutFailsEachAttempt(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{})
	s.addWorker(1, handlers{"slow": lasting(never)})

	status := s.status("run", `{"type": "slow", "timeout": "20ms", "max_attempts": 2, "backoff": "0s"}`)
	wantFailure(t, status, schema.CodeTimeout, "")
	wantState(t, status, schema.StateFailed, 2)
	s.awaitIdle()
}

func TestLateAnswerChangesNoResultAndFreesOnlyItsOwnSlot(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{MaxRunning: 2})
	p := s.addPuppet(4)

	s.submit(`{"type": "puppet", "id": "a", "timeout": "2s", "max_attempts": 2, "backoff": "0s"}`)
	late := p.expect("a", 1)
	late.expectStop(worker.ErrTimeout)
	p.expect("a", 2).complete("second")
	wantResult(t, s.wait("a"), `"second"`)

	// The late handler still has one slot, so only one of these starts.
	s.submit(`{"type": "puppet", "id": "g", "each": [0, 1, 2]}`)
	p.expect("g#0", 1)
	s.awaitQueued(2)

	late.complete("first")
	p.expect("g#1", 1)
	s.awaitCounts(2, 1)
	wantResult(t, s.get("a"), `"second"`)
}

func TestTaskOfFiveLeasesRunsOnce(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{Lease: shortLease})
	m := newMeter()
	for range 2 {
		s.addWorker(2, handlers{"long": m.around(lasting(5 * shortLease))})
	}

	wantState(t, s.status("run", `{"type": "long"}`), schema.StateCompleted, 1)
	m.expect(s, 1, 1)
}

func TestKilledWorkerCostsAnAttempt(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{Lease: shortLease})
	started := t.TempDir()
	victim := testbed.Service(t, "worker", "--nats", s.nats.URL(), "--concurrency", "2",
		"--exec", fmt.Sprintf(`puppet=touch '%s'/"$TASKWEIR_TASK_ID"; exec sleep 120`, started))

	s.submit(`[{"type": "puppet", "id": "once", "max_attempts": 1},
		{"type": "puppet", "id": "twice", "max_attempts": 2, "backoff": "0s"}]`)
	testbed.Eventually(t, "both tasks to start", func() bool {
		files, _ := os.ReadDir(started)
		return len(files) == 2
	})
	victim.Kill()

	p := s.addPuppet(2)
	p.expect("twice", 2).complete("done")
	wantResult(t, s.wait("twice"), `"done"`)
	wantFailure(t, s.wait("once"), schema.CodeWorkerLost, "")
	p.expectNoMore()
}

func TestCutOffWorkerStopsBeforeItsSlotMovesOn(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{MaxRunning: 1, Lease: shortLease})
	link, p := testbed.NewProxy(t, s.nats.Addr()), s.newPuppet()
	s.addWorkerOn(testbed.Connect(t, link.Addr()), worker.Config{}, handlers{"puppet": p.handle})
	s.submit(`{"type": "puppet", "id": "a", "backoff": "0s"}`)
	cutOff := p.expect("a", 1)
	s.addWorker(1, handlers{"puppet": p.handle})

	link.Cut()
	second := p.expect("a", 2)
	wantError(t, context.Cause(cutOff.ctx), worker.ErrLeaseLost)

	link.Restore()
	cutOff.complete("first")
	s.awaitWorkers("puppet", 2)
	second.complete("second")
	wantResult(t, s.wait("a"), `"second"`)
}
