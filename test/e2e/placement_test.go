package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/flow"
)

func TestABrokenWorkerCostsATaskOneAttemptAtMost(t *testing.T) {
	t.Parallel()
	s := replicated(t, 1, coordinator.Config{})
	release := make(chan struct{})
	s.addWorkerOn(s.nats.Connect(t), worker.Config{Name: "broken", Concurrency: 16}, handlers{
		"work": func(context.Context, *worker.Task) (json.RawMessage, error) {
			return nil, errors.New("no such program")
		},
	})
	s.addWorkerOn(s.nats.Connect(t), worker.Config{Name: "healthy", Concurrency: 2}, handlers{
		"work": func(context.Context, *worker.Task) (json.RawMessage, error) {
			<-release
			return nil, nil
		},
	})
	s.awaitWorkers("work", 2)
	const tasks = 40
	for i := range tasks {
		s.submit(`{"type": "work", "id": "t%d", "backoff": "0s"}`, i)
	}
	testbed.Eventually(t, "the broken worker to have no more to fail", func() bool {
		tried := 0
		for i := range tasks {
			tried += min(len(s.get(fmt.Sprint("t", i)).Failures), 1)
		}
		return tried >= tasks-2
	})
	close(release)
	for i := range tasks {
		if status := s.wait(fmt.Sprint("t", i)); status.State != schema.StateCompleted || status.Attempt > 2 {
			t.Errorf("task %d is %s after %d attempts", i, status.State, status.Attempt)
		}
	}
}

func TestANewStepGoesToAWorkerThatHasIt(t *testing.T) {
	t.Parallel()
	s := replicated(t, 1, coordinator.Config{})
	def, first, added := schema.Define[int, string]("deploy"), flow.DefineStep[int]("first"), flow.DefineStep[int]("added")
	type run = flow.Run[struct{}, string]
	start := func(name string, f *flow.Flow[struct{}, int, string]) {
		w, err := worker.New(s.nats.Connect(t), worker.Config{Name: name, Concurrency: 4, Logger: s.config.Logger})
		s.check(err)
		flow.Handle(w, f)
		testbed.Background(t, name, w.Run)
	}
	start("old", flow.New(def, first, flow.On(first, func(_ context.Context, r *run, _ int) (*flow.Move, error) { return r.End("old"), nil })))
	start("new", flow.New(def, first,
		flow.On(first, func(_ context.Context, _ *run, n int) (*flow.Move, error) { return flow.Goto(added, n), nil }),
		flow.On(added, func(_ context.Context, r *run, _ int) (*flow.Move, error) { return r.End("new"), nil })))
	s.awaitWorkers("deploy", 2)

	ends := map[string]int{}
	for i := 0; ends["new"] < 10; i++ {
		var futures []*client.Future[string]
		for range 8 {
			future, err := client.Submit(s.ctx, s.client, def, i)
			s.check(err)
			futures = append(futures, future)
		}
		for _, future := range futures {
			result, err := future.Wait(s.ctx)
			s.check(err)
			ends[result]++
		}
	}
}

func TestATaskThatSnoozesForEverLetsAnotherStart(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{MaxRate: map[string]schema.Rate{"poll": {Count: 1, Per: 100 * time.Millisecond}}})
	s.addWorker(4, handlers{"poll": func(_ context.Context, task *worker.Task) (json.RawMessage, error) {
		if task.ID == "snoozer" {
			return nil, worker.Snooze(time.Millisecond)
		}
		return nil, nil
	}})
	s.submit(`{"type": "poll", "id": "snoozer"}`)
	s.submit(`{"type": "poll", "id": "other"}`)
	if status := s.wait("other"); status.State != schema.StateCompleted {
		t.Errorf("the other task is %s", status.State)
	}
}
