package main

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"
)

// Kind makes args a job of River.
func (args) Kind() string { return "bench" }

func deployRiver(ctx context.Context, r *rig, s setup) (err error) {
	if s.Postgres, err = startPostgres(ctx, r); err != nil {
		return err
	}
	p, err := r.startRole(ctx, "river", s)
	if err != nil {
		return err
	}
	return await(ctx, p.done)
}

// runRiver submits and works in one process, because River tells of a
// completion only in the process that ran the job.
func runRiver(ctx context.Context, s setup) (figures sample, err error) {
	pool, err := pgxpool.New(ctx, s.Postgres+"&pool_max_conns=20")
	if err != nil {
		return nil, err
	}
	defer pool.Close()
	c, err := newRiverClient(ctx, riverpgxv5.New(pool), s)
	if err != nil {
		return nil, err
	}
	// River drops the events that do not fit.
	events, unsubscribe := c.SubscribeConfig(&river.SubscribeConfig{ChanSize: s.Tasks, Kinds: []river.EventKind{river.EventKindJobCompleted}})
	defer unsubscribe()
	if err := c.Start(ctx); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, c.Stop(context.WithoutCancel(ctx))) }()
	announceReady()

	switch s.Load {
	case "bulk":
		return riverBulk(ctx, c, events, s.Tasks)
	case "idle":
		return timeRoundTrips(s.Tasks, func(a args) (int, error) {
			if _, err := c.Insert(ctx, a, nil); err != nil {
				return 0, err
			}
			_, result, err := nextRiverResult(ctx, events)
			return result, err
		})
	}
	return riverSingly(ctx, c, events, s)
}

func newRiverClient(ctx context.Context, driver *riverpgxv5.Driver, s setup) (*river.Client[pgx.Tx], error) {
	migrator, err := rivermigrate.New(driver, &rivermigrate.Config{Logger: slog.Default()})
	if err != nil {
		return nil, err
	}
	if _, err := migrator.Migrate(ctx, rivermigrate.DirectionUp, nil); err != nil {
		return nil, err
	}
	workers := river.NewWorkers()
	river.AddWorker(workers, river.WorkFunc(func(ctx context.Context, job *river.Job[args]) error {
		return river.RecordOutput(ctx, job.Args.answer())
	}))
	return river.NewClient(driver, &river.Config{
		FetchCooldown:     riverCooldown(s),
		FetchPollInterval: 20 * time.Millisecond,
		Queues:            map[string]river.QueueConfig{river.QueueDefault: {MaxWorkers: capacity}},
		Workers:           workers,
		Logger:            slog.Default(),
	})
}

// riverCooldown is the least time between two fetches. The default of 100 ms would cap the rate.
// Single inserts do best with a short pause, in which their jobs gather for one fetch.
func riverCooldown(s setup) time.Duration {
	if s.Load == "bulk" || s.Load == "idle" {
		return river.FetchCooldownMin
	}
	return 20 * time.Millisecond
}

func riverSingly(ctx context.Context, shared *river.Client[pgx.Tx], events <-chan *river.Event, s setup) (sample, error) {
	clients := []*river.Client[pgx.Tx]{shared}
	if s.clients() > 1 {
		clients = make([]*river.Client[pgx.Tx], s.clients())
		for i := range clients {
			pool, err := pgxpool.New(ctx, s.Postgres+"&pool_max_conns=1")
			if err != nil {
				return nil, err
			}
			defer pool.Close()
			clients[i], err = river.NewClient(riverpgxv5.New(pool), &river.Config{})
			if err := errors.Join(err, pool.Ping(ctx)); err != nil {
				return nil, err
			}
		}
	}
	opts := &river.InsertOpts{UniqueOpts: river.UniqueOpts{ByArgs: s.Load == "keyed"}}
	start := time.Now()
	err := submitSingly(ctx, s.Tasks, clients, func(ctx context.Context, c *river.Client[pgx.Tx], n int) error {
		_, err := c.Insert(ctx, argsOf(n), opts)
		return err
	})
	if err != nil {
		return nil, err
	}
	return collectRiver(ctx, events, s.Tasks, start)
}

func riverBulk(ctx context.Context, c *river.Client[pgx.Tx], events <-chan *river.Event, tasks int) (sample, error) {
	start := time.Now()
	for first := 0; first < tasks; first += batchSize {
		batch := make([]river.InsertManyParams, min(batchSize, tasks-first))
		for i := range batch {
			batch[i].Args = argsOf(first + i)
		}
		if _, err := c.InsertManyFast(ctx, batch); err != nil {
			return nil, err
		}
	}
	return collectRiver(ctx, events, tasks, start)
}

func collectRiver(ctx context.Context, events <-chan *river.Event, tasks int, start time.Time) (sample, error) {
	results := newTally(tasks)
	for range tasks {
		n, result, err := nextRiverResult(ctx, events)
		if err != nil {
			return nil, err
		}
		if err := results.add(n, result); err != nil {
			return nil, err
		}
	}
	return results.rateSince(start)
}

func nextRiverResult(ctx context.Context, events <-chan *river.Event) (n, result int, err error) {
	select {
	case <-ctx.Done():
		return 0, 0, ctx.Err()
	case event, open := <-events:
		if !open {
			return 0, 0, errors.New("the client of River has stopped")
		}
		return decodeResult(event.Job.EncodedArgs, event.Job.Output())
	}
}
