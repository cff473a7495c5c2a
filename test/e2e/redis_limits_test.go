package e2e

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

// A watchedCoordinator is one whose readiness and log a test can read.
type watchedCoordinator struct {
	*coordinator.Coordinator
	s *system

	mu  sync.Mutex
	log bytes.Buffer
}

func (s *system) addWatchedCoordinator() *watchedCoordinator {
	s.t.Helper()
	w, cfg := &watchedCoordinator{s: s}, s.config
	cfg.Logger = slog.New(slog.NewMultiHandler(cfg.Logger.Handler(), slog.NewTextHandler(w, nil)))
	var err error
	w.Coordinator, err = coordinator.New(s.ctx, s.nats.Connect(s.t), cfg)
	s.check(err)
	testbed.Background(s.t, "coordinator", w.Run)
	return w
}

func (w *watchedCoordinator) Write(line []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.log.Write(line)
}

func (w *watchedCoordinator) timesLogged(text string) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return strings.Count(w.log.String(), text)
}

func (w *watchedCoordinator) awaitUnready(cause string) {
	w.s.t.Helper()
	testbed.Eventually(w.s.t, "a coordinator that is unready because of "+cause, func() bool {
		err := w.Ready(w.s.ctx)
		return err != nil && strings.Contains(err.Error(), cause)
	})
}

func (w *watchedCoordinator) awaitReady() {
	w.s.t.Helper()
	testbed.Eventually(w.s.t, "a ready coordinator", func() bool { return w.Ready(w.s.ctx) == nil })
}

func TestAFullRedisIsNamedAndKnownTasksGoOn(t *testing.T) {
	t.Parallel()
	s := replicated(t, 0, coordinator.Config{MaxRunning: 1})
	co, puppet := s.addWatchedCoordinator(), s.newPuppet()
	s.addWorker(2, handlers{"puppet": puppet.handle})
	s.submit(`{"type": "puppet", "id": "running"}`)
	running := puppet.next()
	s.submit(`{"type": "puppet", "id": "queued"}`)
	s.awaitCounts(1, 1)

	s.redis.Do("CONFIG", "SET", "maxmemory", "1")
	s.submit(`{"type": "puppet", "id": "refused"}`)
	co.awaitUnready("maxmemory")
	if reason := s.get("refused").Reason; reason == nil || !strings.Contains(reason.Message, "maxmemory") {
		t.Errorf("the task waits for the reason %+v", reason)
	}
	running.complete("")
	queued := puppet.next()

	t.Log("Redis is emptied and a coordinator starts, both at maxmemory")
	s.redis.Do("FLUSHALL")
	s.addCoordinator()
	queued.complete("")
	wantState(t, s.wait("queued"), schema.StateCompleted, 1)
	co.awaitUnready("maxmemory")
	if n := co.timesLogged("Redis is full"); n != 1 {
		t.Errorf("the cause was logged %d times", n)
	}

	s.redis.Do("CONFIG", "SET", "maxmemory", "0")
	puppet.next().complete("")
	wantState(t, s.wait("refused"), schema.StateCompleted, 1)
	co.awaitReady()
}

func TestARedisThatRefusesWritesIsNamedOnce(t *testing.T) {
	t.Parallel()
	s := replicated(t, 0, coordinator.Config{})
	co, puppet := s.addWatchedCoordinator(), s.newPuppet()
	s.addWorker(1, handlers{"puppet": puppet.handle})
	s.redis.Do("CONFIG", "SET", "min-replicas-to-write", "1")
	s.submit(`{"type": "puppet", "id": "a"}`)
	co.awaitUnready("min-replicas-to-write")
	s.redis.Do("CONFIG", "SET", "min-replicas-to-write", "0")
	puppet.next().complete("")
	co.awaitReady()
	if n := co.timesLogged("no task starts"); n != 1 {
		t.Errorf("the cause was logged %d times", n)
	}
}

func TestWaitingTasksRunAfterARedisKeyIsLost(t *testing.T) {
	t.Parallel()
	for _, damage := range [][]any{{"DEL"}, {"SET", "text"}} {
		t.Run(fmt.Sprint(damage[0]), func(t *testing.T) {
			t.Parallel()
			s := replicated(t, 1, coordinator.Config{Lease: time.Hour})
			puppet := s.newPuppet()
			for _, key := range []string{"state", "tickets", "queue", "types", "keys", "rotas"} {
				s.submit(`{"type": "puppet", "id": %q, "key": "k"}`, key)
				s.awaitQueued(1)
				s.redis.Do(append([]any{damage[0], "taskweir:{taskweir}:" + key}, damage[1:]...)...)
				stop := s.addWorker(1, handlers{"puppet": puppet.handle})
				puppet.next().complete("")
				wantState(t, s.wait(key), schema.StateCompleted, 1)
				stop()
			}
		})
	}
}
