package intake

import (
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

type fakeWorkers struct {
	count atomic.Uint64
	more  chan struct{}
}

func (w *fakeWorkers) OutcomesStored() (uint64, <-chan struct{}) { return w.count.Load(), w.more }

func TestTheIntakeWaitsOnlyForFastWorkersAndManyKeys(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, workers := new(pacer), &fakeWorkers{more: make(chan struct{}, 1)}
		pauseAfter := func(keys int) time.Duration {
			chunk := make([]admission, 2*maxAhead)
			for i := range chunk {
				chunk[i].Key = strconv.Itoa(i % keys)
			}
			began := time.Now()
			p.admitted(chunk, workers)
			p.wait(t.Context(), workers)
			return time.Since(began)
		}
		want := func(what string, got, want time.Duration) {
			t.Helper()
			if got != want {
				t.Errorf("%s: the intake waited %v, want %v", what, got, want)
			}
		}
		want("few keys", pauseAfter(minPacedKeys-1), 0)

		time.AfterFunc(5*time.Millisecond, func() {
			workers.count.Add(maxAhead)
			workers.more <- struct{}{}
		})
		want("fast workers", pauseAfter(100), 5*time.Millisecond)
		want("slow workers", pauseAfter(100), maxPause)
		want("after it gave up", pauseAfter(100), 0)
	})
}
