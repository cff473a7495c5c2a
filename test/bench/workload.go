package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/taskweir/taskweir/internal/percentile"
)

// args is what every task carries: about 100 bytes of JSON.
// node/workload.js has the same workload for Node.
type args struct {
	N    int    `json:"n"`
	Text string `json:"text"`
}

var filler = strings.Repeat("x", 80)

func argsOf(n int) args { return args{N: n, Text: filler} }

// answer is the result of a task. It differs for each, and shows that the text arrived.
func (a args) answer() int { return a.N + len(a.Text) }

func idOf(n int) string { return fmt.Sprintf("task-%d", n) }

const keys = 1000

// keyOf draws a key at random, and the same one for a task in every process and run.
func keyOf(n int) int {
	const seed = 1
	return int(rand.NewPCG(seed, uint64(n)).Uint64() % keys)
}

// decodeResult reads a task's number and its result from the JSON that a peer has stored.
func decodeResult(encodedArgs, encodedResult []byte) (n, result int, err error) {
	var a args
	err = errors.Join(json.Unmarshal(encodedArgs, &a), json.Unmarshal(encodedResult, &result))
	return a.N, result, err
}

// submitSingly calls submit for each task. The callers share the clients, and each waits for one call at a time.
func submitSingly[C any](ctx context.Context, tasks int, clients []C, submit func(ctx context.Context, client C, n int) error) error {
	var taken atomic.Int64
	next := func() int { return int(taken.Add(1)) - 1 }
	group, ctx := errgroup.WithContext(ctx)
	for caller := range callers {
		group.Go(func() error {
			for n := next(); n < tasks; n = next() {
				if err := submit(ctx, clients[caller%len(clients)], n); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}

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

// complete fails if a result is missing.
func (t *tally) complete() error {
	if t.checked != t.tasks {
		return fmt.Errorf("%d of %d tasks gave a result", t.checked, t.tasks)
	}
	return nil
}

// rateSince returns the rate of all tasks, and fails if a result is missing.
func (t *tally) rateSince(start time.Time) (sample, error) {
	return rateOf(t.tasks, time.Since(start)), t.complete()
}

func rateOf(tasks int, took time.Duration) sample {
	return sample{rate: float64(tasks) / took.Seconds()}
}

func millisOf(d time.Duration) float64 { return d.Seconds() * 1000 }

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
		millis = append(millis, millisOf(time.Since(start)))
		if err := results.add(n, result); err != nil {
			return nil, err
		}
	}
	millis = millis[tasks/10:]
	return sample{p50: percentile.Of(millis, 50), p99: percentile.Of(millis, 99)}, nil
}
