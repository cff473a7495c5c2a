//go:build unix

package worker_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/host"
	"github.com/taskweir/taskweir/worker/internal/example"
)

func ExampleExec() {
	nc, c, stopServers := startServers()
	defer stopServers()

	// The program reads the args as JSON, and prints the result.
	upper := schema.Define[string, string]("text.upper")
	w := check(worker.New(nc, worker.Config{}))
	if err := w.Register(upper.Type(), worker.Exec("tr a-z A-Z")); err != nil {
		log.Panic(err)
	}
	defer example.Background(w.Run)()

	ctx := context.Background()
	fmt.Println(check(client.Submit(ctx, c, upper, "over the weir")).Wait(ctx))
	// Output: OVER THE WEIR <nil>
}

func ExampleWorker_RegisterHost() {
	nc, c, stopServers := startServers()
	defer stopServers()

	const command = "python3 ../examples/python-host/host.py" // counts all but stop words
	w := check(worker.New(nc, worker.Config{}))
	err := w.RegisterHost("words", command, host.Config{Recycle: host.Rules{AfterTasks: 1000}})
	if err != nil {
		log.Panic(err)
	}
	defer example.Background(w.Run)()

	// A task whose host cannot be set up waits, so the wait needs an end.
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	words := schema.Define[string, map[string]int]("words")
	fmt.Println(check(client.Submit(ctx, c, words, "the cat and the hat")).Wait(ctx))
	// Output: map[cat:1 hat:1] <nil>
}

// This function is the main of a program. Each host runs it again, as far as Run.
func ExampleIsolated() {
	if !host.Inside() {
		nc, _, stopServers := startServers()
		defer stopServers()
		check(0, os.Setenv("EXAMPLE_NATS", nc.ConnectedUrl())) // hosts inherit the variables
	}
	nc := check(nats.Connect(os.Getenv("EXAMPLE_NATS")))
	defer nc.Close()
	ctx, stop := context.WithTimeout(context.Background(), time.Minute)
	defer stop()

	var model []string // each host has its own
	load := func(_ context.Context, env string) error {
		text, err := os.ReadFile("../examples/python-host/" + filepath.Base(env) + ".txt") // clients choose env
		model = strings.Fields(string(text))
		return err
	}
	isStopWord := schema.Define[string, bool]("word.is-stop-word")
	lookUp := func(ctx context.Context, word string) (bool, error) {
		if task, _ := worker.TaskFrom(ctx); task.Attempt == 1 {
			os.Exit(1) // a crash costs one attempt, and the worker lives on
		}
		return slices.Contains(model, word), nil
	}
	submit := func() {
		defer stop()
		c := check(client.New(nc, client.Config{}))
		defer c.Close()
		future := check(client.Submit(ctx, c, isStopWord, "the", client.WithEnv("english"), client.WithBackoff(0)))
		fmt.Println(check(future.Wait(ctx)), "in attempt", future.Status().Attempt)
	}

	w := check(worker.New(nc, worker.Config{}))
	worker.Handle(w, isStopWord, lookUp, worker.Isolated(host.Config{
		Setup:   load,
		Recycle: host.Rules{AboveMemory: 4 << 30},
		Args:    []string{"-test.run=^ExampleIsolated$"}, // only because this program is a test binary
	}))
	if !host.Inside() {
		go submit() // or each host would submit too
	}
	err := w.Run(ctx)
	if err != nil {
		log.Panic(err)
	}
	// Output: true in attempt 2
}
