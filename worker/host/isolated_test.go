//go:build unix

package host_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/host"
)

var (
	errDeclined = schema.NewError("declined", "the card was declined")
	noop        = schema.Define[int, int]("noop")

	// These live in a host.
	loaded  string
	snoozed bool
)

type wrapsKey struct{}

// TestMain is also the main of a program with isolated handlers.
func TestMain(m *testing.M) {
	if !host.Inside() {
		os.Exit(m.Run())
	}
	nc, err := nats.Connect(os.Args[1])
	if err != nil {
		panic(err)
	}
	w, err := worker.New(nc, worker.Config{})
	if err != nil {
		panic(err)
	}
	handleIsolated(w, os.Args[1])
	panic(w.Run(context.Background()))
}

func handleIsolated(w *worker.Worker, url string) {
	worker.Handle(w, noop, echo, worker.Isolated(host.Config{Args: []string{url}}))
	worker.Handle(w, evaluate, obey, worker.Isolated(host.Config{
		Args:    []string{url},
		Recycle: host.Rules{KeepAfterFailure: true},
		Setup: func(_ context.Context, env string) error {
			if loaded = env; env == "missing" {
				return errors.New("no such model")
			}
			return nil
		},
		Teardown: func(_ context.Context, env string) error {
			_, err := fmt.Println("unloaded", env)
			return err
		},
	}))
	w.Use(func(next worker.Handler) worker.Handler {
		return func(ctx context.Context, task *worker.Task) (json.RawMessage, error) {
			return next(context.WithValue(ctx, wrapsKey{}, "wrapped"), task)
		}
	})
}

func echo(_ context.Context, n int) (int, error) { return n, nil }

func obey(ctx context.Context, command string) (json.RawMessage, error) {
	task, _ := worker.TaskFrom(ctx)
	switch command {
	case "describe":
		return json.Marshal(fmt.Sprint([]any{host.Inside(), loaded, ctx.Value(wrapsKey{}), task.Job, task.Attempt}))
	case "decline":
		return nil, worker.Permanent(fmt.Errorf("pay: %w", errDeclined))
	case "snooze":
		if snoozed = !snoozed; snoozed {
			return nil, worker.Snooze(0)
		}
	case "panic":
		panic("boom")
	case "count":
		return nil, errors.Join(worker.ReportProgress(ctx, 1), worker.ReportProgress(ctx, 2), worker.ReportProgress(ctx, 3))
	case "exit":
		os.Exit(3)
	case "wait":
		err := worker.ReportProgress(ctx, "waiting")
		<-ctx.Done()
		fmt.Println(context.Cause(ctx), err)
	}
	return json.Marshal(os.Getpid())
}

func TestAnIsolatedHandlerBehavesAsAnyOther(t *testing.T) {
	t.Parallel()
	r := newRig(t, 1)
	handleIsolated(r.Worker, r.URL)
	if got := r.run("describe", client.WithEnv("large"), client.WithJob("j")); got != `"[true large wrapped j 1]"` {
		t.Errorf("the handler sees %s", got)
	}
	pid := r.run("snooze")
	r.awaitLog("unloaded large")

	declined, err := client.Submit(r.ctx, r.Client, evaluate, "decline")
	r.must(err)
	if _, err := declined.Wait(r.ctx); !errors.Is(err, errDeclined) || declined.Status().Attempt != 1 {
		t.Errorf("a permanent error: %v, in attempt %d", err, declined.Status().Attempt)
	}
	panicked := r.submit("panic")
	if _, err := panicked.Wait(r.ctx); !errors.Is(err, schema.ErrPanic) || !strings.Contains(panicked.Status().Error.Stack, "obey") {
		t.Errorf("a panic: %v", err)
	}
	waiting := r.submit("wait")
	if progress := r.progress(waiting); progress != `"waiting"` {
		t.Errorf("the progress is %s", progress)
	}
	r.must(waiting.Cancel(r.ctx))
	r.awaitLog(worker.ErrCanceled.Error())
	if _, err := r.submit("wait", client.WithTimeout(time.Second)).Wait(r.ctx); !errors.Is(err, schema.ErrTimeout) {
		t.Errorf("a timeout: %v", err)
	}
	r.awaitLog(worker.ErrTimeout.Error())
	if r.run("pid") != pid {
		t.Error("the host has not lived through all that")
	}

	if _, err := r.submit("exit").Wait(r.ctx); err == nil || !strings.Contains(err.Error(), "exit status 3") {
		t.Errorf("an exit: %v", err)
	}
	r.submit("pid", client.WithEnv("missing"))
	r.awaitLog("failed its set-up: no such model")
}

// BenchmarkNoOp runs tasks that do nothing through a whole system.
func BenchmarkNoOp(b *testing.B) {
	for _, c := range []struct {
		name     string
		register func(*rig)
	}{
		{"in-process", func(r *rig) { worker.Handle(r.Worker, noop, echo) }},
		{"go-host", func(r *rig) { handleIsolated(r.Worker, r.URL) }},
		{"python-host", func(r *rig) { r.must(r.Worker.RegisterHost(noop.Type(), python()+"testdata/noop.py", host.Config{})) }},
		{"exec", func(r *rig) { r.must(r.Worker.Register(noop.Type(), worker.Exec("echo 0"))) }},
	} {
		b.Run(c.name, func(b *testing.B) {
			r := newRig(b, 16)
			r.ctx = b.Context()
			c.register(r)
			run := func(tasks int) {
				futures, err := client.SubmitEach(r.ctx, r.Client, noop, make([]int, tasks))
				for _, future := range futures {
					r.must(err)
					_, err = future.Wait(r.ctx)
				}
				r.must(err)
			}
			run(500) // to warm the hosts
			const tasks = 2000
			for b.Loop() {
				run(tasks)
			}
			b.ReportMetric(float64(b.N*tasks)/b.Elapsed().Seconds(), "tasks/s")
		})
	}
}
