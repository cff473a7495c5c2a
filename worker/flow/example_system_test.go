package flow_test

import (
	"context"
	"log"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/internal/example"
)

// startSystem stands in for `taskweir serve`, and gives a running worker and a client.
func startSystem() (ctx context.Context, w *worker.Worker, c *client.Client, stop func()) {
	nc, stopServers := example.Serve()
	w = must(worker.New(nc, worker.Config{}))
	c = must(client.New(nc, client.Config{}))
	stopWorker := example.Background(w.Run)
	return context.Background(), w, c, func() {
		c.Close()
		stopWorker() // first, as it needs the coordinator to drain
		stopServers()
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}
