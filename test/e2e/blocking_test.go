package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/redis/go-redis/v9"

	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

// In these tests the tasks in front cannot move, so a task that waited for them
// would never run.

func TestBacklogOfLimitedTypeBlocksNoOther(t *testing.T) {
	t.Parallel()
	const backlog = 10_000
	s := replicated(t, 2, coordinator.Config{MaxRunningType: map[string]int{"puppet": 1}, Lease: never})
	p := s.newPuppet()
	s.addWorker(2, handlers{"puppet": p.handle, "echo": echo})
	s.submit(`{"type": "puppet", "priority": 9, "each": %s}`, numbers(backlog))
	p.next()

	wantResult(t, s.status("run", `{"type": "echo", "args": 1, "priority": 0}`), "1")
	s.awaitQueued(backlog - 1)
}

func TestTasksInBackOffBlockNoOther(t *testing.T) {
	t.Parallel()
	const backlog = 2000
	s := replicated(t, 2, coordinator.Config{Lease: never})
	s.addWorker(256, handlers{"picky": func(_ context.Context, task *worker.Task) (json.RawMessage, error) {
		if task.ID != "fresh" {
			return nil, errBroken
		}
		return nil, nil
	}})
	s.submit(`{"type": "picky", "id": "g", "backoff": "1h", "each": %s}`, numbers(backlog))
	s.awaitStats("all to be in back-off", func(stats schema.Stats) bool { return stats.Scheduled == backlog })

	wantState(t, s.status("run", `{"type": "picky", "id": "fresh"}`), schema.StateCompleted, 1)
	wantState(t, s.get("g#0"), schema.StateScheduled, 1)
}

func TestUnknownTypeWaitsVisibly(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{MaxRunning: 1, Lease: never})
	s.addWorker(1, handlers{"echo": echo})
	s.submit(`{"type": "puppet", "id": "early", "max_attempts": 1}`)

	wantResult(t, s.status("run", `{"type": "echo", "args": 1}`), "1")
	wantState(t, s.get("early"), schema.StateQueued, 0)
	if got := s.stats().Types["puppet"]; got != (schema.TypeStats{Queued: 1}) {
		t.Errorf("the type's counts are %+v, want 1 queued and no worker", got)
	}
	s.addPuppet(1).expect("early", 1)
}

// A task that no worker knows and one that is not due must cost nothing. With this
// lease an idle worker sends no heartbeat, so any traffic would be a poll.
func TestIdleSystemIsSilent(t *testing.T) {
	t.Parallel()
	const silence = 5 * time.Second
	s := replicated(t, 2, coordinator.Config{Lease: never})
	s.addWorker(1, handlers{"echo": echo})
	s.submit(`[{"type": "unknown"}, {"type": "echo", "delay": "1h"}]`)
	wantResult(t, s.status("run", `{"type": "echo", "args": 1}`), "1")

	toRedis := redis.NewClient(&redis.Options{Addr: s.redis.Addr(), ReadTimeout: testbed.Patience})
	defer toRedis.Close()
	var messages atomic.Int64
	_, err := s.nc.Subscribe(">", func(msg *nats.Msg) {
		if msg.Header.Get("Description") != "Idle Heartbeat" { // JetStream's, to a waiting consumer
			messages.Add(1)
		}
	})
	s.check(err)

	var traffic string
	var since time.Time
	testbed.Eventually(t, "NATS and Redis to be silent", func() bool {
		commands, err := toRedis.InfoMap(s.ctx, "commandstats").Result()
		s.check(err)
		delete(commands["Commandstats"], "cmdstat_info") // our own
		if now := fmt.Sprint(messages.Load(), commands); now != traffic {
			traffic, since = now, time.Now()
		}
		return time.Since(since) > silence
	})
	if !strings.Contains(traffic, "cmdstat_eval") {
		t.Errorf("Redis counted no script at all: %s", traffic)
	}
}
