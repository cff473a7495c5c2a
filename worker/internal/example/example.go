// Package example sets the scene for Example functions, which have no testing.TB.
// It panics where a test would fail.
package example

import (
	"context"
	"log"
	"sync"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/broker/embedded"
	"github.com/taskweir/taskweir/coordinator"
)

// Serve stands in for `taskweir serve`, and returns a connection to it.
func Serve() (nc *nats.Conn, stop func()) {
	server := Must(embedded.Start(embedded.Config{}))
	nc = Must(nats.Connect(server.URL()))
	stopCoordinator := Background(Must(coordinator.New(context.Background(), nc, coordinator.Config{})).Run)
	return nc, func() {
		stopCoordinator()
		nc.Close()
		Must(0, server.Close())
	}
}

// Background runs a long-lived part. stop ends it, and waits for it to return.
func Background(run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { Must(0, run(ctx)) })
	return func() {
		cancel()
		running.Wait()
	}
}

// Must returns value, unless there is an error.
func Must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}
