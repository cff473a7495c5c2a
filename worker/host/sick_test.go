//go:build unix

package host_test

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/test/taskweirtest"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/host"
)

func TestTheLastProgressOfAHostCounts(t *testing.T) {
	t.Parallel()
	python, isolated := pythonRig(t, 1, "", host.Config{}), newRig(t, 1)
	handleIsolated(isolated.Worker, isolated.URL)
	for r, code := range map[*rig]string{python: `[send(id=task["id"], progress=n) for n in (1, 2, 3)]`, isolated: "count"} {
		for range 20 {
			future := r.submit(code)
			r.result(future)
			if progress := string(future.Status().Progress); progress != "3" {
				t.Fatalf("%s: the progress is %q", code, progress)
			}
		}
	}
}

func TestALogThatIsReadGetsEveryPrint(t *testing.T) {
	t.Parallel()
	log := &lineCounter{}
	r := &rig{TB: t, ctx: t.Context(), System: taskweirtest.Start(t, taskweirtest.WithWorker(worker.Config{Logger: log.logger()}))}
	r.must(r.Worker.RegisterHost(evaluate.Type(), python()+"testdata/host.py", host.Config{}))
	r.run(`print("line\n" * 20000)`)
	testbed.Eventually(t, "every line to be logged", func() bool { return log.lines.Load() >= 20000 })
}

// Each worker has one slot, so only the coordinator can keep the starts apart.
func TestColdHostsThatBecomeReadyTogetherObeyTheRate(t *testing.T) {
	t.Parallel()
	const tasks, period = 4, 500 * time.Millisecond
	limits := coordinator.Config{MaxRate: map[string]schema.Rate{evaluate.Type(): {Count: 1, Per: period}}}
	r := &rig{TB: t, ctx: t.Context(), System: taskweirtest.Start(t, taskweirtest.WithCoordinator(limits))}
	gate := filepath.Join(t.TempDir(), "gate")
	setup := fmt.Sprintf("while not os.path.exists(%q): time.sleep(0.01)", gate)
	var futures []*client.Future[json.RawMessage]
	for range tasks {
		w, err := worker.New(testbed.Connect(t, r.URL), worker.Config{Concurrency: 1, Logger: testbed.Logger(t)})
		r.must(err)
		r.must(w.RegisterHost(evaluate.Type(), python()+"testdata/host.py '"+setup+"'", host.Config{}))
		testbed.Background(t, "worker", w.Run)
		futures = append(futures, r.submit("1"))
		testbed.Eventually(t, "the set-up to begin", func() bool { return w.HostStats().Live == 1 })
	}
	time.Sleep(period / 2) // makes the last task late too
	opened := time.Now()
	r.must(os.WriteFile(gate, nil, 0o600))

	// A task's start is its last hand-out. One from before the gate opened is not when its handler began.
	var starts []time.Time
	for i, future := range futures {
		r.result(future)
		starts = append(starts, future.Status().StartedAt)
		if attempt := future.Status().Attempt; attempt != 1 {
			t.Errorf("task %d used %d attempts", i, attempt)
		}
	}
	slices.SortFunc(starts, time.Time.Compare)
	for i, start := range starts {
		if after := start.Sub(opened); after < time.Duration(i)*period {
			t.Errorf("start %d was counted %v after the hosts could become ready", i+1, after)
		}
	}
}

// A lineCounter is a log that counts its lines.
type lineCounter struct{ lines atomic.Int64 }

func (c *lineCounter) logger() *slog.Logger { return slog.New(slog.NewTextHandler(c, nil)) }

func (c *lineCounter) Write(p []byte) (int, error) {
	c.lines.Add(1)
	return len(p), nil
}
