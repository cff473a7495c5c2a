package main

import (
	"context"
	"errors"
	"os"
	"slices"
	"time"
)

const (
	fullSize = 100_000
	// capacity is the concurrency of every system's worker.
	capacity = 256
	// batchSize is how many tasks are submitted with one call.
	batchSize = 1000
	// callers is how many submit at once in the loads of single tasks.
	callers = 64
)

var (
	peers      = []string{"asynq", "bullmq", "river", "graphile"}
	allSystems = append([]string{"taskweir"}, peers...)
)

// A setup is all that the processes of a trial need to know.
type setup struct {
	// Load names the way in which tasks are submitted and timed.
	Load string
	// Tasks are timed and checked. Behind more wait in the queue after them.
	Tasks, Behind int
	Types         int
	Coordinators  int
	// Limit is both the global limit and that of each type. Zero means none.
	Limit int
	// KeyLimit is the limit of each key. Zero means that tasks have no keys.
	KeyLimit int
	// Work is how long a handler takes.
	Work time.Duration
	// Keep is how many completed tasks stay stored. Zero means the default.
	Keep int
	// Replicas is the size of the NATS cluster, and of every stream. Zero means a lone server.
	Replicas int
	// Embedded runs NATS inside the coordinator, without Redis.
	Embedded bool

	NATS, Redis, Postgres string
	// Routes are the cluster addresses of the NATS nodes, and Node is this process's place among them.
	Routes []string
	Node   int
}

// clients is how many clients the callers share.
func (s setup) clients() int {
	if s.Load == "connections" {
		return callers
	}
	return 1
}

// A trial is one system under one load, on servers of its own.
type trial struct {
	name, system string
	// scenarios are those that need this trial.
	scenarios []string
	setup     setup
}

func (t trial) chosen(opts options) bool {
	return slices.Contains(opts.systems, t.system) &&
		slices.ContainsFunc(t.scenarios, func(name string) bool { return slices.Contains(opts.scenarios, name) })
}

func (t trial) run(ctx context.Context, opts options) (sample, error) {
	ctx, cancel := context.WithTimeout(ctx, opts.timeout)
	defer cancel()
	dir, err := os.MkdirTemp("", "taskweir-bench-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)

	r := &rig{trial: t.name, dir: dir, profiles: opts.profiles, sample: sample{}}
	ctx, r.fail = context.WithCancelCause(ctx)
	deploy := map[string]func(context.Context, *rig, setup) error{
		"taskweir": deployTaskweir, "asynq": deployAsynq, "bullmq": deployBullMQ, "river": deployRiver, "graphile": deployGraphile,
	}[t.system]
	err = deploy(ctx, r, t.setup)
	return r.sample, errors.Join(err, r.stopAll())
}
