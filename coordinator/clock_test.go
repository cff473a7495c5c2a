package coordinator

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

func TestClocksTenMinutesApartKeepALimitOfOne(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	var replicas []*Coordinator
	for _, skew := range []time.Duration{-10 * time.Minute, 0, 10 * time.Minute} {
		replicas = append(replicas, r.coordinator(Config{MaxRunning: 1}, func() time.Time { return time.Now().Add(skew) }))
	}
	hold := schema.Define[int, int]("hold")
	var running, overlaps, started atomic.Int64
	release := make(chan struct{})
	for range 2 {
		worker.Handle(r.worker(), hold, func(ctx context.Context, n int) (int, error) {
			if running.Add(1) > 1 {
				overlaps.Add(1)
			}
			defer running.Add(-1)
			started.Add(1)
			select {
			case <-release:
			case <-ctx.Done():
			}
			return n, context.Cause(ctx)
		})
	}
	ctx := r.context()
	futures, err := client.SubmitEach(ctx, r.client, hold, make([]int, 100), client.WithMaxAttempts(1))
	if err != nil {
		t.Fatal(err)
	}
	testbed.Eventually(t, "a task to start", func() bool { return started.Load() == 1 })

	// By the fast clock every lease ran out long ago.
	sessions, err := replicas[0].sessions.Roster.List(ctx)
	if err != nil || len(sessions) == 0 {
		t.Fatalf("the roster has %d sessions: %v", len(sessions), err)
	}
	for _, c := range replicas {
		for _, s := range sessions {
			if err := c.sessions.Reap(ctx, []string{s.Key}); err != nil {
				t.Fatal(err)
			}
		}
	}
	close(release)
	if _, err := client.WaitAll(ctx, futures...); err != nil {
		t.Fatal(err)
	}
	if overlaps.Load() != 0 || started.Load() != 100 {
		t.Errorf("%d handlers started, %d of them beside another", started.Load(), overlaps.Load())
	}
	for _, f := range futures {
		if finished := f.Status().FinishedAt; time.Since(finished).Abs() > 5*time.Minute {
			t.Fatalf("task %s finished at %v, by a wrong clock", f.ID(), finished)
		}
	}
}
