package coordinator

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/flow"
)

// A story is what a client does while a coordinator crashes. It returns the first
// thing that went wrong.
type story func(ctx context.Context, c *client.Client) error

var (
	echo      = schema.Define[string, string]("echo")
	failsOnce = schema.Define[string, string]("fails-once")
	endless   = schema.Define[string, string]("endless")
	relay     = schema.Define[string, string]("relay")
)

var stories = map[string]story{
	"retry": func(ctx context.Context, c *client.Client) error {
		large := strings.Repeat("x", 70<<10) // in a blob
		future, err := client.Submit(ctx, c, failsOnce, large, client.WithBackoff(0))
		if err != nil {
			return err
		}
		return wantEchoes(ctx, []string{large}, future)
	},
	"group": func(ctx context.Context, c *client.Client) error {
		args := numbered(70)
		futures, err := client.SubmitEach(ctx, c, echo, args, client.WithID("g"))
		if err != nil {
			return err
		}
		return errors.Join(wantEchoes(ctx, args, futures...), wantEnd(ctx, c, "g", schema.StateCompleted))
	},
	"pack": func(ctx context.Context, c *client.Client) error {
		args := numbered(5) // enough to share a pack
		tasks := make([]client.Task[string], len(args))
		for i, id := range args {
			tasks[i] = client.Task[string]{Args: id, Options: []client.Option{client.WithID(id), client.WithKey(strconv.Itoa(i / 2))}}
		}
		futures, err := client.SubmitMany(ctx, c, echo, tasks)
		if err != nil {
			return err
		}
		if _, err := client.Submit(ctx, c, echo, "a duplicate", client.WithID("3")); err != nil {
			return err
		}
		return wantEchoes(ctx, args, futures...)
	},
	"graph": func(ctx context.Context, c *client.Client) error {
		g := client.NewGraph()
		a, b := client.AddNode(g, "a", echo, "A"), client.AddNode(g, "b", failsOnce, "B")
		last := client.AddNode(g, "c", echo, "C").Needs(a, b)
		run, err := c.SubmitGraph(ctx, g, client.WithMaxAttempts(1))
		if err != nil {
			return err
		}
		if err := wantEnd(ctx, c, run.ID(), schema.StateFailed); err != nil {
			return err
		}
		if _, err := c.Retry(ctx, run.ID()); err != nil {
			return err
		}
		return errors.Join(wantEnd(ctx, c, run.ID(), schema.StateCompleted), wantEchoes(ctx, []string{"C"}, last.In(run)))
	},
	"flow": func(ctx context.Context, c *client.Client) error {
		future, err := client.Submit(ctx, c, relay, "first")
		if err != nil {
			return err
		}
		for status := range future.Updates(ctx) {
			if status.State == schema.StatePaused {
				break
			}
		}
		if _, err := client.Resume(ctx, c, future.ID(), "second"); err != nil {
			return err
		}
		return wantEchoes(ctx, []string{"first second"}, future)
	},
	"cancel": func(ctx context.Context, c *client.Client) error {
		future, err := client.Submit(ctx, c, endless, "")
		if err != nil {
			return err
		}
		for status := range future.Updates(ctx) {
			if status.State == schema.StateRunning {
				break
			}
		}
		return errors.Join(future.Cancel(ctx), wantEnd(ctx, c, future.ID(), schema.StateCanceled))
	},
}

func numbered(n int) (texts []string) {
	for i := range n {
		texts = append(texts, strconv.Itoa(i))
	}
	return texts
}

func wantEchoes(ctx context.Context, args []string, futures ...*client.Future[string]) error {
	results, err := client.WaitAll(ctx, futures...)
	if err == nil && strings.Join(results, ",") != strings.Join(args, ",") {
		err = fmt.Errorf("got the results %.100q", results)
	}
	return err
}

func wantEnd(ctx context.Context, c *client.Client, id string, want schema.State) error {
	status, err := c.Wait(ctx, id)
	if err == nil && status.State != want {
		err = fmt.Errorf("%s is %s, want %s", id, status.State, want)
	}
	return err
}

// fewestWrites is what every story takes, however its writes are batched: a
// record, a step, a batch and another record.
const fewestWrites = 4

// Each story is told once without a crash, to count the coordinator's writes, and
// then once for each of them, with a crash just before it.
func TestCrashBeforeEachWrite(t *testing.T) {
	t.Parallel()
	servers := newRig(t)
	var runs errgroup.Group
	runs.SetLimit(16) // they mostly wait for a redelivery or a heartbeat
	for name, tell := range stories {
		whole := newFuse(-1)
		t.Run(name, func(t *testing.T) { servers.in(t, name).tell(tell, whole) })
		if whole.writes() < fewestWrites {
			t.Fatalf("%s has only the writes %q", name, whole.log)
		}
		for point := range whole.writes() {
			runs.Go(func() error {
				name := fmt.Sprint(name, "-", point)
				t.Run(name, func(t *testing.T) { servers.in(t, name).tell(tell, newFuse(point)) })
				return nil
			})
		}
	}
	_ = runs.Wait() // the runs report to t
}

func (r *rig) tell(tell story, f *fuse) {
	cfg := r.config(Config{Lease: 12 * time.Second})
	silent := nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})
	fused, sound := r.nats.Connect(r.t, nats.NoReconnect(), nats.SetCustomDialer(f), silent), r.nats.Connect(r.t)
	crashing, err := open(r.context(), fused, cfg, time.Now, func(ctx context.Context, cfg Config, now func() time.Time) (throttle.Throttle, error) {
		t, err := openThrottle(ctx, cfg, now)
		return fusedThrottle{t, f}, err
	})
	if err != nil {
		r.t.Fatal(err)
	}
	r.run(func(ctx context.Context) error {
		if err := crashing.Run(ctx); !f.isBlown() {
			return err
		}
		successor, err := New(ctx, sound, cfg)
		if ctx.Err() != nil && err != nil {
			return nil // the story needed none
		} else if err != nil {
			return err
		}
		return successor.Run(ctx)
	})
	r.handleStories(r.worker())
	r.awaitStats(func(stats schema.Stats) bool { return stats.Types[endless.Type()].Workers == 1 })

	f.arm()
	if err := tell(r.context(), r.client); err != nil {
		r.t.Errorf("after the writes %q: %v", f.history(), err)
	}
	r.awaitStats(func(stats schema.Stats) bool { return stats.Queued+stats.Scheduled+stats.Running == 0 })
	if f.disarm(); 0 <= f.allowed && f.allowed < fewestWrites && !f.isBlown() {
		r.t.Errorf("no crash came after the writes %q", f.history())
	}
}

// relayFlow has a child echo its args, pauses, and ends with both that and the resume's args.
func relayFlow() *flow.Flow[string, string, string] {
	fork, join, end := flow.DefineStep[string]("fork"), flow.DefineStep[flow.Outcomes[string]]("join"), flow.DefineStep[string]("end")
	type run = flow.Run[string, string]
	return flow.New(relay, fork,
		flow.On(fork, func(_ context.Context, _ *run, text string) (*flow.Move, error) {
			return flow.Children(join, flow.Task(echo, text)), nil
		}),
		flow.On(join, func(_ context.Context, r *run, outcomes flow.Outcomes[string]) (*flow.Move, error) {
			r.Vars += outcomes[0].Result
			return flow.PauseFor(time.Hour, end), nil
		}),
		flow.On(end, func(_ context.Context, r *run, text string) (*flow.Move, error) {
			return r.End(r.Vars + " " + text), nil
		}))
}

func (r *rig) handleStories(w *worker.Worker) {
	flow.Handle(w, relayFlow())
	worker.Handle(w, echo, func(_ context.Context, text string) (string, error) { return text, nil })
	worker.Handle(w, failsOnce, func(ctx context.Context, text string) (string, error) {
		if task, _ := worker.TaskFrom(ctx); task.Attempt == 1 {
			return "", errors.New("not yet")
		}
		return text, nil
	})
	if err := w.Register(endless.Type(), func(ctx context.Context, _ *worker.Task) (json.RawMessage, error) {
		<-ctx.Done()
		return nil, ctx.Err()
	}); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) awaitStats(reached func(schema.Stats) bool) {
	r.t.Helper()
	testbed.Eventually(r.t, "the stats to settle", func() bool {
		stats, err := r.client.Stats(r.context())
		return err == nil && reached(stats)
	})
}
