package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/schema"
)

// turnSize is how many tasks in a row have the same type in a queue to be drained.
const turnSize = 50

// A driver puts one load on Taskweir.
type driver struct {
	setup
	// client is the first of all, which each have a connection of their own.
	client *client.Client
	all    []*client.Client
}

func runClient(ctx context.Context, s setup) (sample, error) {
	all := make([]*client.Client, s.clients())
	for i := range all {
		nc, err := nats.Connect(s.NATS)
		if err != nil {
			return nil, err
		}
		defer nc.Close()
		if all[i], err = client.New(nc, client.Config{}); err != nil {
			return nil, err
		}
		defer all[i].Close()
	}

	d := driver{s, all[0], all}
	if s.Load == "drain" {
		return d.drain(ctx)
	}
	announceReady()
	err := d.awaitStats(ctx, func(stats schema.Stats) bool { return stats.Types[definition(0).Type()].Workers > 0 })
	if err != nil {
		return nil, err
	}
	loads := map[string]func(context.Context) (sample, error){
		"submit": d.singly, "keyed": d.singly, "connections": d.singly,
		"map": d.mapAll, "ids": d.ids, "idle": d.idle, "history": d.history, "stored": d.stored,
	}
	return loads[s.Load](ctx)
}

func (d driver) singly(ctx context.Context) (sample, error) {
	def := definition(0)
	futures, start := make([]*client.Future[int], d.Tasks), time.Now()
	err := submitSingly(ctx, d.Tasks, d.all, func(ctx context.Context, c *client.Client, n int) (err error) {
		var opts []client.Option
		if d.Load == "keyed" {
			opts = []client.Option{client.WithID(idOf(n)), client.WithKey(fmt.Sprint("tenant-", keyOf(n)))}
		}
		futures[n], err = client.Submit(ctx, c, def, argsOf(n), opts...)
		return err
	})
	if err != nil {
		return nil, err
	}
	results, err := collect(ctx, futures)
	if err != nil {
		return nil, err
	}
	return results.rateSince(start)
}

func (d driver) mapAll(ctx context.Context) (sample, error) {
	inputs := func(yield func(args) bool) {
		for n := range d.Tasks {
			if !yield(argsOf(n)) {
				return
			}
		}
	}
	results, start := newTally(d.Tasks), time.Now()
	for outcome := range client.Map(ctx, d.client, definition(0), inputs) {
		if outcome.Err != nil {
			return nil, outcome.Err
		}
		if err := results.add(outcome.Index, outcome.Result); err != nil {
			return nil, err
		}
	}
	return results.rateSince(start)
}

func (d driver) ids(ctx context.Context) (sample, error) {
	start := time.Now()
	futures, err := d.submitWithIDs(ctx, 0, d.Tasks, batchSize)
	if err != nil {
		return nil, err
	}
	results, err := collect(ctx, futures)
	if err != nil {
		return nil, err
	}
	return results.rateSince(start)
}

func (d driver) idle(ctx context.Context) (sample, error) {
	def := definition(0)
	return timeRoundTrips(d.Tasks, func(a args) (int, error) {
		future, err := client.Submit(ctx, d.client, def, a)
		if err != nil {
			return 0, err
		}
		return future.Wait(ctx)
	})
}

// drain fills the queue while there is no worker, and times the tasks at its head.
func (d driver) drain(ctx context.Context) (sample, error) {
	futures, err := d.submitWithIDs(ctx, 0, d.Tasks, turnSize)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(d.awaitQueued(ctx, d.Tasks), d.fillBehind(ctx)); err != nil {
		return nil, err
	}
	announceReady()
	results, err := collect(ctx, futures)
	if err != nil {
		return nil, err
	}
	start := time.Now()
	for _, future := range futures {
		if started := future.Status().StartedAt; started.Before(start) {
			start = started
		}
	}
	return results.rateSince(start)
}

// submitWithIDs submits the tasks from number from up to end, size with each call, and takes the types in turns.
func (d driver) submitWithIDs(ctx context.Context, from, end, size int) ([]*client.Future[int], error) {
	futures := make([]*client.Future[int], 0, end-from)
	for first := from; first < end; first += size {
		tasks := make([]client.Task[args], min(size, end-first))
		for i := range tasks {
			tasks[i] = client.Task[args]{Args: argsOf(first + i), Options: []client.Option{client.WithID(idOf(first + i))}}
		}
		more, err := client.SubmitMany(ctx, d.client, definition(first/size%d.Types), tasks)
		if err != nil {
			return nil, err
		}
		futures = append(futures, more...)
	}
	return futures, nil
}

// fillBehind queues the tasks that nobody waits for.
func (d driver) fillBehind(ctx context.Context) error {
	total, typ := d.Tasks+d.Behind, definition(0).Type()
	for first := d.Tasks; first < total; first += batchSize {
		batch := make([]schema.Submission, min(batchSize, total-first))
		for i := range batch {
			text, err := json.Marshal(argsOf(first + i))
			if err != nil {
				return err
			}
			batch[i] = schema.Submission{Type: typ, ID: idOf(first + i), Args: text}
		}
		if _, err := d.client.Publish(ctx, batch...); err != nil {
			return err
		}
	}
	return d.awaitQueued(ctx, total)
}

func (d driver) awaitQueued(ctx context.Context, tasks int) error {
	return d.awaitStats(ctx, func(stats schema.Stats) bool { return stats.Queued >= tasks })
}

func (d driver) awaitStats(ctx context.Context, reached func(schema.Stats) bool) error {
	return until(ctx, func() error {
		stats, err := d.client.Stats(ctx)
		if err == nil && !reached(stats) {
			return fmt.Errorf("still waiting, with %d tasks queued", stats.Queued)
		}
		return err
	})
}

func collect(ctx context.Context, futures []*client.Future[int]) (*tally, error) {
	results := newTally(len(futures))
	return results, collectInto(ctx, results, 0, futures)
}

// collectInto checks the results of the tasks that are numbered from first.
func collectInto(ctx context.Context, results *tally, first int, futures []*client.Future[int]) error {
	for i, future := range futures {
		result, err := future.Wait(ctx)
		if err != nil {
			return err
		}
		if err := results.add(first+i, result); err != nil {
			return err
		}
	}
	return nil
}
