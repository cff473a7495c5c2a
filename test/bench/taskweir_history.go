package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/redis/go-redis/v9"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/internal/percentile"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

const (
	// fillWindow is how many tasks are unfinished at once while a history is made.
	fillWindow = 10 * batchSize
	// cacheLife is longer than NATS keeps the blocks of a stream in memory.
	cacheLife = 15 * time.Second
	// The listing is repeated this often, unless that takes longer than listingTime.
	listings    = 5
	listingTime = 2 * time.Second
)

var (
	failing = schema.Define[args, int]("bench.failing")
	// waiting has no worker until Redis has been emptied.
	waiting = schema.Define[args, int]("bench.waiting")
)

func fail(context.Context, args) (int, error) {
	return 0, worker.Permanent(errors.New("this task is meant to fail"))
}

// history stores one failed and one queued task, and then many that complete.
// It times how long Taskweir takes to find each of the two again.
func (d driver) history(ctx context.Context) (sample, error) {
	failed, err := client.Submit(ctx, d.client, failing, argsOf(0))
	if err != nil {
		return nil, err
	}
	if _, err := failed.Wait(ctx); failed.Status().State != schema.StateFailed {
		return nil, errors.Join(errors.New("the failing task did not fail"), err)
	}
	queued, err := client.Submit(ctx, d.client, waiting, argsOf(0))
	if err != nil {
		return nil, err
	}
	if err := d.fillCompleted(ctx); err != nil {
		return nil, err
	}
	var millis []float64
	for start := time.Now(); len(millis) < listings && time.Since(start) < listingTime; {
		took, err := d.timeListing(ctx, failed.ID())
		if err != nil {
			return nil, err
		}
		millis = append(millis, took)
	}
	recovered, err := d.timeRecovery(ctx, queued)
	return sample{firstListing: millis[0], listing: percentile.Of(millis, 50), recovery: recovered}, err
}

// stored leaves NATS at rest with many completed tasks.
func (d driver) stored(ctx context.Context) (sample, error) {
	if err := d.fillCompleted(ctx); err != nil {
		return nil, err
	}
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(cacheLife):
	}
	// The oldest task is the first that retention would remove.
	_, err := d.client.Get(ctx, idOf(0))
	return nil, err
}

func (d driver) fillCompleted(ctx context.Context) error {
	results := newTally(d.Tasks)
	for first := 0; first < d.Tasks; first += fillWindow {
		futures, err := d.submitWithIDs(ctx, first, min(first+fillWindow, d.Tasks), batchSize)
		if err != nil {
			return err
		}
		if err := collectInto(ctx, results, first, futures); err != nil {
			return err
		}
	}
	return results.complete()
}

func (d driver) timeListing(ctx context.Context, id string) (millis float64, err error) {
	var found []string
	start := time.Now()
	for status, err := range d.client.List(ctx, client.Filter{State: schema.StateFailed}) {
		if err != nil {
			return 0, err
		}
		found = append(found, status.ID)
	}
	if len(found) != 1 || found[0] != id {
		return 0, fmt.Errorf("the failed tasks are %q, not just %q", found, id)
	}
	return millisOf(time.Since(start)), nil
}

// timeRecovery empties Redis, and only then starts a worker for the queued task.
func (d driver) timeRecovery(ctx context.Context, queued *client.Future[int]) (millis float64, err error) {
	nc, err := nats.Connect(d.NATS)
	if err != nil {
		return 0, err
	}
	defer nc.Close()
	w, err := worker.New(nc, worker.Config{})
	if err != nil {
		return 0, err
	}
	worker.Handle(w, waiting, func(_ context.Context, a args) (int, error) { return a.answer(), nil })

	if err := emptyRedis(ctx, d.Redis); err != nil {
		return 0, err
	}
	emptied := time.Now()
	ctx, stop := context.WithCancel(ctx)
	stopped := make(chan error, 1)
	go func() {
		defer stop()
		stopped <- w.Run(ctx)
	}()
	_, err = collect(ctx, []*client.Future[int]{queued})
	took := time.Since(emptied)
	stop()
	return millisOf(took), errors.Join(err, <-stopped)
}

func emptyRedis(ctx context.Context, url string) error {
	opts, err := redis.ParseURL(url)
	if err != nil {
		return err
	}
	rdb := redis.NewClient(opts)
	defer rdb.Close()
	return rdb.FlushAll(ctx).Err()
}
