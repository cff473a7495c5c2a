package worker_test

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/internal/example"
)

type (
	ResizeArgs struct{ Width int }
	Thumb      struct{ Width, Height int }
)

// Resize is shared with the clients.
var Resize = schema.Define[ResizeArgs, Thumb]("image.resize")

// work is all that the main of a worker has to call.
func work(ctx context.Context, url string) error {
	nc, err := nats.Connect(url, nats.MaxReconnects(-1))
	if err != nil {
		return err
	}
	defer nc.Close()

	w, err := worker.New(nc, worker.Config{Concurrency: 8})
	if err != nil {
		return err
	}
	worker.Handle(w, Resize, func(_ context.Context, args ResizeArgs) (Thumb, error) {
		return Thumb{Width: args.Width, Height: args.Width * 3 / 4}, nil
	})

	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	return w.Run(ctx)
}

func Example() {
	nc, c, stopServers := startServers() // stands in for `taskweir serve`
	defer stopServers()
	defer example.Background(func(ctx context.Context) error { return work(ctx, nc.ConnectedUrl()) })()

	ctx := context.Background()
	fmt.Println(check(client.Submit(ctx, c, Resize, ResizeArgs{Width: 200})).Wait(ctx))
	// Output: {200 150} <nil>
}
