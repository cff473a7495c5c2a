// Package tour is what `taskweir demo` shows: a limit, a retry and a cancel, on
// a real system and through the same SDK that users call.
package tour

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

const (
	// Limit is the limit on running tasks that the coordinator must be given.
	Limit = 3
	// Tasks is how many tasks compete for those slots. The worker must have room
	// for all of them, so that only the limit holds them back.
	Tasks = 9

	workTime = 300 * time.Millisecond
	timeout  = time.Minute
)

var (
	square  = schema.Define[int, int]("tour.square")
	flaky   = schema.Define[struct{}, string]("tour.flaky")
	endless = schema.Define[struct{}, struct{}]("tour.endless")
)

// A Report is what a tour observed.
type Report struct {
	Limit int `json:"limit"`
	// Peak is the most handlers that ran at once, by their own count.
	Peak     int           `json:"peak"`
	Results  []int         `json:"results"`
	Retried  schema.Status `json:"retried"`
	Canceled schema.Status `json:"canceled"`
}

// A Tour submits tasks, handles them, and tells what happens.
type Tour struct {
	client *client.Client
	// The endless handler sends once on started, and then its cause on stopped.
	started chan struct{}
	stopped chan error

	mu      sync.Mutex // guards what follows
	story   io.Writer
	running int
	peak    int
}

// New returns a tour that writes to story. It registers its handlers with w.
func New(story io.Writer, c *client.Client, w *worker.Worker) *Tour {
	t := &Tour{story: story, client: c, started: make(chan struct{}, 1), stopped: make(chan error, 1)}
	worker.Handle(w, square, t.square)
	worker.Handle(w, flaky, t.flaky)
	worker.Handle(w, endless, t.endless)
	return t
}

// Run takes the tour. It fails if the system does not do what the story says.
func (t *Tour) Run(ctx context.Context) (Report, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()

	t.say("NATS, a coordinator and a worker are running in this process.")
	report := Report{Limit: Limit}
	for _, show := range []func(context.Context, *Report) error{t.showLimit, t.showRetry, t.showCancel} {
		if err := show(ctx, &report); err != nil {
			return report, err
		}
	}
	t.say("\nNext, run 'taskweir serve --demo-worker', and in another terminal:")
	t.say(`  taskweir submit demo.echo '{"hello": "world"}' --wait`)
	return report, nil
}

func (t *Tour) showLimit(ctx context.Context, report *Report) error {
	t.say("\n1. A limit: the worker has room for all %d tasks, but only %d may run at once.", Tasks, Limit)
	numbers := make([]int, Tasks)
	for i := range numbers {
		numbers[i] = i + 1
	}
	futures, err := client.SubmitEach(ctx, t.client, square, numbers)
	if err != nil {
		return err
	}
	if report.Results, err = client.WaitAll(ctx, futures...); err != nil {
		return err
	}
	t.mu.Lock()
	report.Peak = t.peak
	t.mu.Unlock()
	t.say("   results: %v", report.Results)
	t.say("   peak concurrency: %d (limit %d)", report.Peak, Limit)
	if report.Peak > Limit {
		return fmt.Errorf("%d tasks ran at once under a limit of %d", report.Peak, Limit)
	}
	return nil
}

func (t *Tour) showRetry(ctx context.Context, report *Report) error {
	t.say("\n2. A retry: a task that fails runs again after a back-off.")
	future, err := client.Submit(ctx, t.client, flaky, struct{}{}, client.WithBackoff(workTime))
	if err != nil {
		return err
	}
	result, err := future.Wait(ctx)
	if err != nil {
		return err
	}
	report.Retried = future.Status()
	t.say("   attempt %d %s: %q", report.Retried.Attempt, report.Retried.State, result)
	return nil
}

func (t *Tour) showCancel(ctx context.Context, report *Report) error {
	t.say("\n3. A cancel: it reaches the handler of a running task.")
	future, err := client.Submit(ctx, t.client, endless, struct{}{}, client.WithMaxAttempts(1))
	if err != nil {
		return err
	}
	if _, err := receive(ctx, t.started); err != nil {
		return err
	}
	t.say("   a task that would never end is running")
	if report.Canceled, err = t.client.Cancel(ctx, future.ID()); err != nil {
		return err
	}
	cause, err := receive(ctx, t.stopped)
	if err != nil {
		return err
	}
	if !errors.Is(cause, worker.ErrCanceled) {
		return fmt.Errorf("the handler stopped for another reason than the cancel: %w", cause)
	}
	t.say("   its handler has stopped, and its state is %s", report.Canceled.State)
	return nil
}

func (t *Tour) square(ctx context.Context, n int) (int, error) {
	t.count(+1, fmt.Sprintf("start  square(%d)", n))
	select {
	case <-time.After(workTime + time.Duration(n)*workTime/10):
		t.count(-1, fmt.Sprintf("done   square(%d) = %d", n, n*n))
		return n * n, nil
	case <-ctx.Done():
		t.count(-1, fmt.Sprintf("stop   square(%d)", n))
		return 0, context.Cause(ctx)
	}
}

func (t *Tour) flaky(ctx context.Context, _ struct{}) (string, error) {
	if task, _ := worker.TaskFrom(ctx); task.Attempt == 1 {
		err := errors.New("the mail server is busy")
		t.say("   attempt %d failed: %v", task.Attempt, err)
		return "", err
	}
	return "mail sent", nil
}

func (t *Tour) endless(ctx context.Context, _ struct{}) (struct{}, error) {
	offer(t.started, struct{}{})
	<-ctx.Done()
	offer(t.stopped, context.Cause(ctx))
	return struct{}{}, context.Cause(ctx)
}

// count records that a handler starts or ends, and draws the slots.
func (t *Tour) count(change int, event string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.running += change
	t.peak = max(t.peak, t.running)
	fmt.Fprintf(t.story, "   [%-*s]  %s\n", Limit, strings.Repeat("#", t.running), event)
}

func (t *Tour) say(format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	fmt.Fprintf(t.story, format+"\n", args...)
}

// offer does not block, in case a fault runs a handler twice.
func offer[T any](to chan<- T, value T) {
	select {
	case to <- value:
	default:
	}
}

func receive[T any](ctx context.Context, from <-chan T) (value T, err error) {
	select {
	case value = <-from:
		return value, nil
	case <-ctx.Done():
		return value, ctx.Err()
	}
}
