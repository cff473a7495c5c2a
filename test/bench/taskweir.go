package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/broker/embedded"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

func deployTaskweir(ctx context.Context, r *rig, s setup) (err error) {
	if s.Embedded {
		s.NATS, err = startServe(ctx, r, s)
	} else {
		s, err = startCoordinators(ctx, r, s)
	}
	if err != nil {
		return err
	}
	order := []string{"worker", "client"}
	if s.Load == "drain" {
		// This client is ready once it has filled the queue.
		order = []string{"client", "worker"}
	}
	started := map[string]*process{}
	for _, role := range order {
		if started[role], err = r.startRole(ctx, role, s); err != nil {
			return err
		}
	}
	return await(ctx, started["client"].done)
}

// startCoordinators starts them with their servers, and returns s with the addresses of those.
func startCoordinators(ctx context.Context, r *rig, s setup) (_ setup, err error) {
	// Redis holds only leases, which are rebuilt, so it needs no persistence.
	if s.Redis, err = startRedis(ctx, r); err != nil {
		return s, err
	}
	if s.NATS, err = startNATS(ctx, r, s); err != nil {
		return s, err
	}
	for range s.Coordinators {
		if _, err := r.startRole(ctx, "coordinator", s); err != nil {
			return s, err
		}
	}
	return s, nil
}

// startServe returns the address of the NATS server in the process that it starts.
func startServe(ctx context.Context, r *rig, s setup) (string, error) {
	port, err := freePort()
	if err != nil {
		return "", err
	}
	s.NATS = net.JoinHostPort(loopback, port)
	_, err = r.startRole(ctx, "serve", s)
	return s.NATS, err
}

func definition(index int) schema.Definition[args, int] {
	return schema.Define[args, int](fmt.Sprintf("bench.t%d", index))
}

func runCoordinator(ctx context.Context, s setup) (sample, error) {
	nc, err := nats.Connect(s.NATS)
	if err != nil {
		return nil, err
	}
	defer nc.Close()
	return nil, coordinate(ctx, nc, s)
}

// runServe puts together the parts that "taskweir serve" does.
func runServe(ctx context.Context, s setup) (_ sample, err error) {
	server, err := embedded.Start(embedded.Config{Listen: s.NATS, DataDir: os.Getenv(dirVariable)})
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, server.Close()) }()
	nc, err := server.Connect()
	if err != nil {
		return nil, err
	}
	defer nc.Close()
	return nil, coordinate(ctx, nc, s)
}

func coordinate(ctx context.Context, nc *nats.Conn, s setup) error {
	cfg := coordinator.Config{Redis: s.Redis, MaxRunning: s.Limit, MaxRunningType: map[string]int{}}
	if s.KeyLimit > 0 {
		cfg.MaxRunningPerKey = map[string]int{definition(0).Type(): s.KeyLimit}
	}
	cfg.Storage.Replicas = s.Replicas
	cfg.Storage.KeepCompleted.Count = s.Keep
	for i := range s.Types {
		cfg.MaxRunningType[definition(i).Type()] = s.Limit
	}
	co, err := coordinator.New(ctx, nc, cfg)
	if err != nil {
		return err
	}
	announceReady()
	return co.Run(ctx)
}

func runWorker(ctx context.Context, s setup) (sample, error) {
	nc, err := nats.Connect(s.NATS)
	if err != nil {
		return nil, err
	}
	defer nc.Close()
	w, err := worker.New(nc, worker.Config{Concurrency: capacity})
	if err != nil {
		return nil, err
	}
	m := &meter{setup: s}
	for i := range s.Types {
		worker.Handle(w, definition(i), m.handle)
	}
	if s.Load == "history" {
		worker.Handle(w, failing, fail)
	}
	announceReady()
	if err := w.Run(ctx); err != nil {
		return nil, err
	}
	return m.figures()
}
