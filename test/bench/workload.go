package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/taskweir/taskweir/internal/percentile"
)

// args is what every task carries: about 100 bytes of JSON.
// bullmq/workload.js has the same workload for Node.
type args struct {
	N    int    `json:"n"`
	Text string `json:"text"`
}

var filler = strings.Repeat("x", 80)

func argsOf(n int) args { return args{N: n, Text: filler} }

// answer is the result of a task. It differs for each, and shows that the text arrived.
func (a args) answer() int { return a.N + len(a.Text) }

// A tally checks that each task gives its own result, once.
// It takes a bit for each, so as to add little to the client's memory.
type tally struct {
	seen           []byte
	tasks, checked int
}

func newTally(tasks int) *tally { return &tally{seen: make([]byte, tasks/8+1), tasks: tasks} }

func (t *tally) add(n, result int) error {
	switch want := argsOf(n).answer(); {
	case n < 0 || n >= t.tasks:
		return fmt.Errorf("task %d was never submitted", n)
	case result != want:
		return fmt.Errorf("task %d gave %d, not %d", n, result, want)
	case t.seen[n/8]&(1<<(n%8)) != 0:
		return fmt.Errorf("task %d gave a second result", n)
	}
	t.seen[n/8] |= 1 << (n % 8)
	t.checked++
	return nil
}

// rateSince returns the rate of all tasks, and fails if a result is missing.
func (t *tally) rateSince(start time.Time) (sample, error) {
	if t.checked != t.tasks {
		return nil, fmt.Errorf("%d of %d tasks gave a result", t.checked, t.tasks)
	}
	return sample{rate: float64(t.tasks) / time.Since(start).Seconds()}, nil
}

// timeRoundTrips runs tasks one at a time. The first tenth only warms up.
func timeRoundTrips(tasks int, roundTrip func(args) (int, error)) (sample, error) {
	results := newTally(tasks)
	var millis []float64
	for n := range tasks {
		// The pause lets the system finish with the last task and fall idle.
		time.Sleep(2 * time.Millisecond)
		start := time.Now()
		result, err := roundTrip(argsOf(n))
		if err != nil {
			return nil, err
		}
		millis = append(millis, time.Since(start).Seconds()*1000)
		if err := results.add(n, result); err != nil {
			return nil, err
		}
	}
	millis = millis[tasks/10:]
	return sample{p50: percentile.Of(millis, 50), p99: percentile.Of(millis, 99)}, nil
}
