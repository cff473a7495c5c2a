package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

var (
	echoTask   = schema.Define[int, int]("echo")
	puppetTask = schema.Define[int, string]("puppet")
)

func wantValue[R comparable](s *system, future *client.Future[R], want R) {
	s.t.Helper()
	if got, err := future.Wait(s.ctx); err != nil || got != want {
		s.t.Fatalf("the future of %q gave %v, %v; want %v", future.ID(), got, err, want)
	}
}

func TestWaitOnFinishedExpiredAndUnknownTasks(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{Storage: broker.Config{KeepFailed: broker.Retention{Age: time.Millisecond}}})
	s.addWorker(1, handlers{"echo": echo, "fail": fail})
	s.status("run", `{"type": "echo", "id": "finished", "args": 7}`)
	s.submit(`{"type": "fail", "id": "expired", "max_attempts": 1}`)
	s.awaitRemoved("expired")

	future, err := client.Attach(s.ctx, s.client, echoTask, "finished")
	s.check(err)
	wantValue(s, future, 7)
	for _, id := range []string{"expired", "unknown", "finished#0"} {
		_, err := s.client.Wait(s.ctx, id)
		wantError(t, err, schema.ErrNotFound)
		_, err = client.Attach(s.ctx, s.client, echoTask, id)
		wantError(t, err, schema.ErrNotFound)
		s.refusal("get", fmt.Sprintf(`{"id": %q, "wait": "5m"}`, id), schema.CodeNotFound, id)
	}
}

func TestTaskEndsWhileWaiterIsDisconnected(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{})
	p, link := s.addPuppet(1), testbed.NewProxy(t, s.nats.Addr())
	future, err := client.Submit(s.ctx, s.newClient(testbed.Connect(t, link.Addr()), client.Config{}), puppetTask, 0)
	s.check(err)
	running := p.next()

	link.Cut()
	running.complete("done")
	s.wait(future.ID())
	link.Restore()
	wantValue(s, future, "done")
}

func TestFuturesSurviveNATSRestart(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{})
	p := s.addPuppet(1)
	futures, err := client.SubmitEach(s.ctx, s.client, puppetTask, []int{0, 1, 2})
	s.check(err)
	running := p.expect(futures[0].ID(), 1)

	s.nats.Stop()
	running.complete("while down")
	s.nats.Start()

	wantValue(s, futures[0], "while down")
	for _, future := range futures[1:] {
		p.expect(future.ID(), 1).complete("after")
		wantValue(s, future, "after")
	}
	s.awaitIdle()
}

func TestFuturesSurviveDeathOfCoordinator(t *testing.T) {
	t.Parallel()
	s := replicated(t, 0, coordinator.Config{})
	victim := s.addCoordinatorProcess()
	p := s.addPuppet(1)
	first, err := client.Submit(s.ctx, s.client, puppetTask, 0)
	s.check(err)
	running := p.expect(first.ID(), 1)

	victim.Kill()
	running.complete("first")
	second, err := client.Submit(s.ctx, s.client, puppetTask, 0)
	s.check(err)

	s.addCoordinatorProcess()
	wantValue(s, first, "first")
	p.expect(second.ID(), 1).complete("second")
	wantValue(s, second, "second")
	p.expectNoMore()
}

func TestParentsHoldingEverySlotDoNotDeadlock(t *testing.T) {
	t.Parallel()
	const limit = 3
	s := replicated(t, 2, coordinator.Config{MaxRunning: limit})
	impatient := s.newClient(s.nc, client.Config{StarveAfter: 300 * time.Millisecond})
	s.addWorker(2*limit, handlers{"echo": echo, "parent": func(ctx context.Context, _ *worker.Task) (json.RawMessage, error) {
		child, err := client.Submit(ctx, impatient, echoTask, 1)
		if err == nil {
			_, err = child.Wait(ctx)
		}
		return nil, err
	}})

	// The first parent to give up frees a slot, which may let the others finish.
	s.submit(`{"type": "parent", "id": "g", "max_attempts": 1, "each": %s}`, numbers(limit))
	starved := 0
	for i := range limit {
		if status := s.wait(schema.MemberID("g", i)); status.State != schema.StateCompleted {
			wantFailure(t, status, schema.CodeHandlerError, client.ErrStarved.Error())
			starved++
		}
	}
	if starved == 0 {
		t.Error("a child ran while the parents held every slot")
	}
	s.awaitIdle()
}

func TestRemoteErrorKeepsItsIdentity(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{})
	p, errSoldOut := s.addPuppet(1), schema.NewError("sold_out", "sold out")
	future, err := client.Submit(s.ctx, s.client, puppetTask, 0, client.WithMaxAttempts(1))
	s.check(err)

	p.next().fail(fmt.Errorf("order 17: %w", errSoldOut))
	_, err = future.Wait(s.ctx)
	wantError(t, err, errSoldOut)
}
