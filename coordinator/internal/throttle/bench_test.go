package throttle

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/taskweir/taskweir/internal/testbed"
)

// A shape is a steady load: each step releases what the last one granted, and
// offers as much again.
type shape struct {
	members  Members
	tickets  int // offered in each step
	backlog  int // tickets
	types    int
	workers  int
	capacity int
	keys     int
	idlePool bool // one more worker, of a type that has no tasks
}

func BenchmarkStep(b *testing.B) {
	for _, bench := range []struct {
		name string
		shape
	}{
		{"idle", shape{1, 1, 0, 1, 1, 256, 0, false}},
		{"idle/500-workers", shape{1, 1, 0, 1, 500, 256, 0, false}},
		{"idle/200-types", shape{1, 1, 0, 200, 1, 256, 0, false}},
		{"pages", shape{all, 4, 1000, 1, 1, 256, 0, false}},
		{"pages/200-types", shape{all, 4, 1000, 200, 1, 256, 0, false}},
		{"pages/200-types/idle-pool", shape{all, 4, 1000, 200, 1, 256, 0, true}},
		{"singles", shape{1, 256, 10_000, 1, 1, 256, 0, false}},
		{"keyed", shape{1, 256, 0, 1, 1, 256, 1000, false}},
		{"keyed/backlog", shape{1, 256, 10_000, 1, 1, 256, 1000, false}},
		{"singles/200-types", shape{1, 256, 10_000, 200, 1, 256, 0, false}},
		{"singles/million", shape{1, 256, 1_000_000, 1, 1, 256, 0, false}},
	} {
		b.Run("local/"+bench.name, func(b *testing.B) { bench.run(b, NewLocal(nil)) })
		b.Run("redis/"+bench.name, func(b *testing.B) { bench.run(b, openRedis(b, testbed.Redis(b).URL(), "bench")) })
	}
}

func (s shape) run(b *testing.B, throttle Throttle) {
	r, types := &rig{TB: b, throttle: throttle}, typeNames(s.types)
	offers := func(n int) []Offer {
		out := make([]Offer, n)
		for i := range out {
			out[i] = r.ticket("3Fq8ZkT0bYw1LmN5xC."+strconv.FormatUint(r.serial, 10), types[int(r.serial)%len(types)], s.members)
			if s.keys > 0 {
				out[i].Key = fmt.Sprintf("%016d", int(r.serial)%s.keys)
			}
		}
		return out
	}
	r.start(Limits{Running: 1000, Batch: 256, Types: map[string]TypeLimits{types[0]: {Running: 256, PerKey: min(s.keys, 8)}}})
	for range s.backlog / 1000 {
		r.offer(offers(1000)...)
	}
	if s.idlePool {
		r.join("idle", 1, "unused")
	}
	var result Result
	for i := range s.workers {
		h := r.heartbeat(fmt.Sprint("session-", i), s.capacity, types...)
		h.Lease = time.Hour
		result = r.step(Step{Heartbeat: h})
	}
	tasks := 0
	for b.Loop() {
		result = r.step(Step{Releases: releases(result, false), Offers: offers(s.tickets)})
		tasks += tasksIn(result.Batches...)
	}
	b.ReportMetric(float64(tasks)/b.Elapsed().Seconds(), "tasks/s")
}
