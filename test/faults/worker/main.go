//go:build unix

// Worker is the fault suite's worker process. It handles the types that are its
// arguments by following scripts, and logs all that its handlers do.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/test/faults/history"
	"github.com/taskweir/taskweir/test/faults/script"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/host"
)

const (
	// pulseEvery lets the checker see from the log when the process did not run.
	pulseEvery = 20 * time.Millisecond
	// linger keeps a stopped handler running, to show if its slot is freed too early.
	linger = 20 * time.Millisecond
	// tasksPerHost is low, so that hosts start and end during every fault.
	tasksPerHost = 4
)

var (
	urls        = flag.String("nats", "", "the URLs of NATS")
	dir         = flag.String("dir", "", "the folder of the history")
	name        = flag.String("name", "", "the name of this process, which no other has had")
	concurrency = flag.Int("concurrency", 0, "the most handlers at once")
)

func main() {
	flag.Parse()
	log.SetFlags(log.Ltime | log.Lmicroseconds)
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	source := *name
	if host.Inside() {
		source = fmt.Sprint(*name, ".host-", history.Now().Nanoseconds())
	}
	events, err := history.Create(*dir, source)
	if err != nil {
		return err
	}
	go func() {
		for range time.Tick(pulseEvery) {
			events.Add(history.Event{Kind: history.Pulse})
		}
	}()
	// These are the settings of the taskweir command. A host sends nothing, so it starts without NATS too.
	nc, err := nats.Connect(*urls, nats.DontRandomize(), nats.RetryOnFailedConnect(host.Inside()),
		nats.MaxReconnects(-1), nats.ReconnectWait(500*time.Millisecond), nats.PingInterval(5*time.Second))
	if err != nil {
		return err
	}
	defer nc.Close()
	w, err := worker.New(nc, worker.Config{Name: *name, Concurrency: *concurrency})
	if err != nil {
		return err
	}
	scratch, err := worker.New(nc, worker.Config{Name: *name, Concurrency: *concurrency, Namespace: script.Scratch})
	if err != nil {
		return err
	}
	brisk, err := worker.New(nc, worker.Config{Name: *name, Concurrency: *concurrency})
	if err != nil {
		return err
	}
	runs := new(atomic.Int64)
	h, scratchHandler := &handler{source, events, runs}, &handler{source, events.Scratch(), runs}
	for _, typ := range flag.Args() {
		switch def := schema.Define[script.Script, string](typ); {
		case typ == script.FlowType:
			h.handleFlow(w)
		case typ == script.HostedType:
			worker.Handle(w, def, h.handle, worker.Isolated(h.hostConfig()))
		case typ == script.BriskType:
			worker.Handle(brisk, def, h.handle)
		case strings.HasPrefix(typ, script.Scratch):
			worker.Handle(scratch, def, scratchHandler.handle)
		default:
			worker.Handle(w, def, h.handle)
		}
	}
	ended := make(chan error, 3)
	if !host.Inside() {
		log.Print("msg=ready")
		go func() { ended <- brisk.Run(context.Background()) }()
	}
	go func() { ended <- w.Run(context.Background()) }()
	go func() { ended <- scratch.Run(context.Background()) }()
	return <-ended
}

type handler struct {
	source string
	events *history.Log
	runs   *atomic.Int64 // of the whole process
}

func (h *handler) hostConfig() host.Config {
	return host.Config{
		Recycle: host.Rules{AfterTasks: tasksPerHost, AfterIdle: 3 * time.Second},
		Setup: func(_ context.Context, env string) error {
			h.events.Add(history.Event{Kind: history.Hosting, Note: *name, Env: env, Count: tasksPerHost})
			return nil
		},
	}
}

func (h *handler) handle(ctx context.Context, s script.Script) (string, error) {
	task, _ := worker.TaskFrom(ctx)
	run := int(h.runs.Add(1))
	h.events.Add(history.Event{Kind: history.Started, Run: run, Task: task.ID, Type: task.Type, Key: task.Key, Env: task.Env, Attempt: task.Attempt})
	err := h.work(ctx, run, s.Work)
	if err == nil && task.Attempt <= s.Failures {
		if s.Crash {
			os.Exit(1)
		}
		err = errors.New("the script says to fail")
	}
	if err != nil {
		h.events.Add(history.Event{Kind: history.Returned, Run: run, Error: err.Error()})
		return "", err
	}
	result := fmt.Sprint(h.source, "/", run)
	h.events.Add(history.Event{Kind: history.Returned, Run: run, Result: result})
	return result, nil
}

func (h *handler) work(ctx context.Context, run int, length time.Duration) error {
	select {
	case <-time.After(length):
		return nil
	case <-ctx.Done():
	}
	cause := context.Cause(ctx)
	why := cause.Error()
	if errors.Is(cause, worker.ErrLeaseLost) {
		why = history.LeaseLost
	}
	h.events.Add(history.Event{Kind: history.Stopped, Run: run, Note: why})
	time.Sleep(linger)
	return cause
}
