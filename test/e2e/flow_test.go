package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/flow"
)

func TestAFlowMakesEveryMove(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{Lease: never})
	m := newMeter()
	s.addFlowWorker(s.nats.Connect(t), func(w *worker.Worker) {
		w.Use(m.around)
		flow.Handle(w, tale(nil))
	})

	lines := []string{"goto", "sleep 20ms", "deadline 20ms", "tales terminate", "pause"}
	future, err := client.Submit(s.ctx, s.client, taleTask, append([]string{"retry 20ms"}, lines...), client.WithID("f"))
	s.check(err)
	s.awaitHistory("f", "join pause")
	for status := range future.Updates(s.ctx) {
		if status.State == schema.StatePaused && status.RunAt.IsZero() && status.Step == "onward" {
			s.resume("f", "woken", client.WithResumeToken("once")) // events can repeat
		}
	}
	wantValue(s, future, "retry goto slept timed out (terminated) (goto) woken")

	history := s.wantHistory("f", "goto retry goto goto sleep pause children join pause resume end")
	if retry := history[1]; retry.From != "opening" || retry.Error.Message != errBroken.Error() || retry.Worker == "" || history[2].Dispatch != 2 {
		t.Errorf("the retry is %+v, and the next run %+v", retry, history[2])
	}
	if sleep := history[4]; string(sleep.Args) != `"slept"` || !strings.Contains(string(sleep.Vars), `"Given":["retry","goto"]`) || !sleep.Until.After(sleep.At) {
		t.Errorf("the sleep is %+v", sleep)
	}
	s.awaitIdle()
	if r := m.read(); r.tasks != 3 || r.runs != 9+2+3 {
		t.Errorf("the middleware saw %+v, want each step of the flow and its children once", r)
	}
}

func TestResumeRequests(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{})
	s.tell("f", "pause", "deadline 1h", "pause")
	s.resume("f", "early", client.WithResumeToken("a"))
	s.resume("f", "repeated", client.WithResumeToken("a"))
	s.addTeller()

	s.awaitHistory("f", "pause pause")
	deadline := s.get("f").RunAt
	s.status("resume", `{"id": "f", "args": {"not": "text"}}`)
	s.awaitHistory("f", "reject")
	if status := s.get("f"); status.State != schema.StatePaused || deadline.IsZero() || !status.RunAt.Equal(deadline) {
		t.Fatalf("after args that do not fit, the flow is %s until %v, want it paused until %v", status.State, status.RunAt, deadline)
	}

	s.resume("f", "second")
	s.resume("f", "third", client.WithResumeToken("b"))
	wantResult(t, s.wait("f"), `"early second third"`)
	wantResult(t, s.resume("f", "third", client.WithResumeToken("b")), `"early second third"`)
	s.refusal("resume", `{"id": "f"}`, schema.CodeInvalidRequest, "completed")
	s.refusal("resume", `{"id": "nobody"}`, schema.CodeNotFound, "nobody")
	s.refusal("resume", `{"id": "f", "args": `+text(schema.MaxResumeBytes+1)+`}`, schema.CodeTooLarge, "args")
	s.awaitIdle() // the deadline has left no ticket
}

func TestAnErrorSuspendsAFlowUntilItIsRetried(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{})
	s.addTeller()
	for verb, want := range map[string]error{"fail": schema.ErrHandler, "panic": schema.ErrPanic} {
		s.tell(verb, "goto", verb, "pause")
		suspended := s.awaitState(verb, schema.StateSuspended)
		wantError(t, suspended.Error, want)
		if after := s.resume(verb, "kept"); after.State != schema.StateSuspended || after.Error.Message != suspended.Error.Message {
			t.Errorf("a resume left %+v, want the same error", after)
		}
		s.retryFlow(verb)
		wantResult(t, s.wait(verb), `"goto `+verb+` kept"`)
		s.wantHistory(verb, "goto goto suspend resume recover goto pause end")
	}
}

func TestARenamedStepTerminatesAFlowForGood(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{})
	_, stop := s.addTeller()
	s.tell("f", "pause")
	s.awaitState("f", schema.StatePaused)
	stop()

	s.addFlowWorker(s.nats.Connect(t), func(w *worker.Worker) {
		flow.Handle(w, flow.New(taleTask, opening, flow.On(opening, func(context.Context, *taleRun, []string) (*flow.Move, error) {
			return nil, errBroken
		})))
	})
	s.resume("f", "")
	wantFailure(t, s.wait("f"), schema.CodeTerminated, `no step "onward"`)
	s.refusal("retry", `{"id": "f"}`, schema.CodeInvalidRequest, "for good")
	s.refusal("resume", `{"id": "f"}`, schema.CodeInvalidRequest, "failed")

	s.submit(`{"type": "tale", "id": "mistyped", "args": 7}`)
	wantFailure(t, s.wait("mistyped"), schema.CodeTerminated, `do not fit step "opening"`)
}

func TestACanceledFlowGoesOnWhereItWas(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{})
	s.addTeller()
	for state, line := range map[schema.State]string{schema.StatePaused: "deadline 1h", schema.StateSleeping: "sleep 1h"} {
		id := string(state)
		s.tell(id, line)
		before := s.awaitState(id, state)
		wantState(t, s.cancel(id), schema.StateCanceled, 0)
		if after := s.retryFlow(id); after.State != state || !after.RunAt.Equal(before.RunAt) {
			t.Errorf("the flow was %+v, and is %+v after its retry", before, after)
		}
	}
	s.resume("paused", "woken")
	wantResult(t, s.wait("paused"), `"woken"`)
	s.cancel("sleeping")
	s.awaitIdle()
}

// The first worker is cut off in mid-step, which is all that a coordinator sees of a
// death. It comes back with a move of its own while the second runs the next step.
func TestOnlyOneWorkersMoveWins(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{Lease: shortLease})
	link, lost := testbed.NewProxy(t, s.nats.Addr()), s.newPuppet()
	stopLost := s.addFlowWorker(testbed.Connect(t, link.Addr()), func(w *worker.Worker) { flow.Handle(w, tale(lost)) })
	s.tell("f", "goto", "puppet", "puppet")
	late := lost.next()
	s.awaitCounts(1, 0)
	link.Cut()

	successor, _ := s.addTeller()
	successor.next().complete("successor")
	last := successor.next()
	late.complete("late")
	link.Restore()
	stopLost() // returns once its outcome is acknowledged
	last.complete("last")
	wantResult(t, s.wait("f"), `"goto successor last"`)
}

func TestLongHistoriesAndLargeVariables(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{})
	type size struct{ Steps, Bytes int }
	count := flow.DefineStep[size]("count")
	s.addFlowWorker(s.nats.Connect(t), func(w *worker.Worker) {
		flow.Handle(w, flow.New(schema.Define[size, string]("count"), count,
			flow.On(count, func(_ context.Context, r *flow.Run[string, string], left size) (*flow.Move, error) {
				if left.Steps--; left.Steps == 0 {
					return r.End(strings.Repeat(r.Vars, 9)), nil // too much to share a message with the variables
				}
				r.Vars = strings.Repeat(strconv.Itoa(left.Steps%10), left.Bytes)
				return flow.Goto(count, left), nil
			})))
	})
	const large = 110_000
	for id, c := range map[string]struct{ steps, bytes, remembered int }{"long": {1005, 1, 1000}, "large": {20, large, 21}} {
		wantResult(t, s.status("run", `{"type": "count", "id": %q, "args": {"Steps": %d, "Bytes": %d}}`, id, c.steps, c.bytes),
			strconv.Quote(strings.Repeat("1", 9*c.bytes)))
		history := s.history(id)
		if len(history) != c.remembered {
			t.Fatalf("%s remembers %d transitions, want %d", id, len(history), c.remembered)
		}
		for i, transition := range history[1 : len(history)-1] {
			if left := len(history) - 2 - i; transition.Number != c.steps+1-left || len(transition.Vars) != c.bytes+2 {
				t.Fatalf("%s has transition %d with %d bytes of variables, %d before its end", id, transition.Number, len(transition.Vars), left)
			}
		}
	}
	wantFailure(t, s.status("run", `{"type": "count", "args": {"Steps": 2, "Bytes": %d}}`, 10*large), schema.CodeTooLarge, "variables")
}

func TestATrackerGetsEveryTransitionInOrder(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{})
	mirror := &flowMirror{flows: map[string][]schema.Transition{}}
	mirror.away.Store(true)
	s.addTeller(flow.WithTracker(func(_ context.Context, transitions []schema.Transition) error {
		if mirror.away.Load() {
			return errors.New("the database is away")
		}
		if err := mirror.add(transitions); err != nil {
			t.Error(err)
		}
		return nil
	}))
	wantMirrored := func(id, kinds string) {
		t.Helper()
		testbed.Eventually(t, fmt.Sprintf("the tracker to have %q", kinds), func() bool { return kindsOf(mirror.of(id)) == kinds })
		got, _ := json.Marshal(mirror.of(id))
		if want, _ := json.Marshal(s.history(id)); string(got) != string(want) {
			t.Errorf("the tracker has %s, and the history is %s", got, want)
		}
	}

	s.tell("f", "goto", "pause", "fail")
	s.awaitState("f", schema.StateScheduled)
	s.wantHistory("f", "goto") // no step runs
	mirror.away.Store(false)
	wantMirrored("f", "goto goto pause")
	s.resume("f", "")
	wantMirrored("f", "goto goto pause resume suspend")
	s.retryFlow("f")
	wantMirrored("f", "goto goto pause resume suspend recover goto end")

	s.tell("c", "sleep 1h")
	wantMirrored("c", "goto sleep")
	s.cancel("c")
	wantMirrored("c", "goto sleep cancel")
}
