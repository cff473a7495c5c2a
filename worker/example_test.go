package worker_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/internal/example"
)

func ExampleHandle() {
	nc, c, stopServers := startServers()
	defer stopServers()

	greet := schema.Define[string, string]("greet")
	w := check(worker.New(nc, worker.Config{Concurrency: 4}))
	worker.Handle(w, greet, func(_ context.Context, name string) (string, error) {
		return "hello, " + name, nil
	})
	defer example.Background(w.Run)()

	ctx := context.Background()
	fmt.Println(check(client.Submit(ctx, c, greet, "world")).Wait(ctx))
	// Output: hello, world <nil>
}

// ErrDeclined is shared by the worker and its clients.
var ErrDeclined = schema.NewError("declined", "the card was declined")

func ExamplePermanent() {
	nc, c, stopServers := startServers()
	defer stopServers()

	charge := schema.Define[int, string]("charge")
	w := check(worker.New(nc, worker.Config{}))
	worker.Handle(w, charge, func(ctx context.Context, cents int) (string, error) {
		if task, _ := worker.TaskFrom(ctx); task.Attempt == 1 {
			return "", errors.New("the bank is busy") // worth another attempt
		}
		return "", worker.Permanent(fmt.Errorf("charge %d cents: %w", cents, ErrDeclined))
	})
	defer example.Background(w.Run)()

	ctx := context.Background()
	future := check(client.Submit(ctx, c, charge, 100, client.WithMaxAttempts(10), client.WithBackoff(time.Millisecond)))
	_, err := future.Wait(ctx)
	declined := errors.Is(err, ErrDeclined)
	fmt.Println(declined, "in attempt", future.Status().Attempt)
	// Output: true in attempt 2
}

func ExampleSnooze() {
	nc, c, stopServers := startServers()
	defer stopServers()

	var polls atomic.Int32
	awaitExport := schema.Define[string, string]("export.await")
	w := check(worker.New(nc, worker.Config{}))
	worker.Handle(w, awaitExport, func(_ context.Context, name string) (string, error) {
		if polls.Add(1) < 3 {
			return "", worker.Snooze(time.Millisecond) // frees the slot, and uses no attempt
		}
		return name + ".csv", nil
	})
	defer example.Background(w.Run)()

	ctx := context.Background()
	future := check(client.Submit(ctx, c, awaitExport, "orders", client.WithMaxAttempts(1)))
	fmt.Println(check(future.Wait(ctx)), "after", polls.Load(), "polls, in attempt", future.Status().Attempt)
	// Output: orders.csv after 3 polls, in attempt 1
}

func ExampleReportProgress() {
	nc, c, stopServers := startServers()
	defer stopServers()

	type Progress struct{ Done, Of int }
	shown := make(chan struct{})
	printPages := schema.Define[int, string]("print")
	w := check(worker.New(nc, worker.Config{}))
	worker.Handle(w, printPages, func(ctx context.Context, n int) (string, error) {
		for i := range n {
			err := worker.ReportProgress(ctx, Progress{Done: i, Of: n})
			if err != nil {
				return "", err
			}
			<-shown // a real handler works on, and clients see only the latest value
		}
		return "printed", nil
	})
	defer example.Background(w.Run)()

	ctx := context.Background()
	future := check(client.Submit(ctx, c, printPages, 2))
	for status := range future.Updates(ctx) {
		if status.State == schema.StateRunning && status.Progress != nil {
			fmt.Println(string(status.Progress))
			shown <- struct{}{}
		}
	}
	fmt.Println(future.Wait(ctx))
	// Output:
	// {"Done":0,"Of":2}
	// {"Done":1,"Of":2}
	// printed <nil>
}

func ExampleNeed() {
	nc, c, stopServers := startServers()
	defer stopServers()

	price := schema.Define[string, int]("order.price")
	bill := schema.Define[string, string]("order.bill")
	w := check(worker.New(nc, worker.Config{}))
	worker.Handle(w, price, func(context.Context, string) (int, error) { return 12, nil })
	worker.Handle(w, bill, func(ctx context.Context, customer string) (string, error) {
		euros, err := worker.Need(ctx, price, "book") // an int, as price says
		return fmt.Sprintf("%s owes %d euros", customer, euros), err
	})
	defer example.Background(w.Run)()

	g := client.NewGraph()
	book := client.AddNode(g, "book", price, "Moby-Dick")
	total := client.AddNode(g, "total", bill, "Ada").Needs(book)

	ctx := context.Background()
	fmt.Println(total.In(check(c.SubmitGraph(ctx, g))).Wait(ctx))
	// Output: Ada owes 12 euros <nil>
}

func ExampleWorker_Use() {
	nc, c, stopServers := startServers()
	defer stopServers()

	double := schema.Define[int, int]("double")
	w := check(worker.New(nc, worker.Config{}))
	w.Use(func(next worker.Handler) worker.Handler {
		return func(ctx context.Context, task *worker.Task) (json.RawMessage, error) {
			result, err := next(ctx, task)
			fmt.Printf("%s(%s) = %s\n", task.Type, task.Args, result)
			return result, err
		}
	})
	worker.Handle(w, double, func(_ context.Context, n int) (int, error) { return 2 * n, nil })
	defer example.Background(w.Run)()

	ctx := context.Background()
	check(check(client.Submit(ctx, c, double, 21)).Wait(ctx))
	// Output: double(21) = 42
}

// startServers stands in for `taskweir serve`.
func startServers() (nc *nats.Conn, c *client.Client, stop func()) {
	nc, stopServers := example.Serve()
	c = check(client.New(nc, client.Config{}))
	return nc, c, func() {
		c.Close()
		stopServers()
	}
}

func check[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}
