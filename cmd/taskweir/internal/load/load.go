// Package load submits many tasks to a running system, and times them.
package load

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/schema"
)

const (
	// MaxTasks bounds the memory for latencies, which take 8 bytes each.
	MaxTasks = 10_000_000
	// workerGrace is how long to wait for a worker that has only just started.
	workerGrace = 3 * time.Second
	workerPoll  = 20 * time.Millisecond
)

// A Load is a number of equal tasks.
type Load struct {
	Type string
	Args json.RawMessage
	// Want is the result that each task must give. Nil accepts any.
	Want json.RawMessage
	// Tasks is 1 to MaxTasks, of which Window at most are unfinished at once.
	Tasks, Window int
}

// Run submits the tasks and waits for them all. A task that fails is counted in
// the report, and is no error. If ctx ends, the unfinished tasks are canceled.
func (l Load) Run(ctx context.Context, c *client.Client, opts ...client.MapOption) (Report, error) {
	if err := l.awaitWorker(ctx, c); err != nil {
		return Report{}, err
	}
	// Each entry is the time at which its task was drawn, and later its latency.
	times, start := make([]time.Duration, l.Tasks), time.Now()
	inputs := func(yield func(json.RawMessage) bool) {
		for i := range times {
			if times[i] = time.Since(start); !yield(l.Args) {
				return
			}
		}
	}

	var report Report
	def := schema.Define[json.RawMessage, json.RawMessage](l.Type)
	for outcome := range client.Map(ctx, c, def, inputs, append(opts, client.WithWindow(l.Window))...) {
		if outcome.Index < 0 {
			return Report{}, outcome.Err
		}
		report.count(l.check(outcome.Result, outcome.Err))
		times[outcome.Index] = time.Since(start) - times[outcome.Index]
	}
	report.setTimes(time.Since(start), times)
	return report, nil
}

func (l Load) check(result json.RawMessage, err error) error {
	if err == nil && l.Want != nil && !bytes.Equal(result, l.Want) {
		return fmt.Errorf("the result is wrong: %.100s", result)
	}
	return err
}

// awaitWorker keeps a mistyped type from filling a queue that nobody drains.
func (l Load) awaitWorker(ctx context.Context, c *client.Client) error {
	for start := time.Now(); ; time.Sleep(workerPoll) {
		late := time.Since(start) > workerGrace
		stats, err := c.Stats(ctx)
		if err != nil || stats.Types[l.Type].Workers > 0 {
			return err
		}
		if late {
			return fmt.Errorf("no worker handles %s: start one or, for the demo types, add --demo-worker", l.Type)
		}
	}
}
