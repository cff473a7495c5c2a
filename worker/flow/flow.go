package flow

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/internal/register"
	"github.com/taskweir/taskweir/worker/internal/step"
)

// A Flow is a state machine with the variables V, the args A and the result R.
type Flow[V, A, R any] step.Machine

// New returns the flow that runs the tasks of def. Their args go to the step first.
// It panics if that has no handler, or if a step has two.
func New[V, A, R any](def schema.Definition[A, R], first Step[A], handlers ...Handler[V, R]) *Flow[V, A, R] {
	steps := map[string]step.Func{}
	for _, h := range handlers {
		if steps[h.step] != nil {
			panic(fmt.Sprintf("flow.New: the step %q of %q has two handlers", h.step, def.Type()))
		}
		steps[h.step] = h.run
	}
	if steps[first.name] == nil {
		panic(fmt.Sprintf("flow.New: the first step of %q, %q, has no handler", def.Type(), first.name))
	}
	return (*Flow[V, A, R])(step.NewMachine(def.Type(), first.name, steps))
}

// An Option changes how [Handle] runs a flow.
type Option func(*runner)

// Handle makes w run the flow, also if w is running already. To its middleware each
// step is an attempt, with null for args. It panics as [worker.Handle] does.
func Handle[V, A, R any](w *worker.Worker, f *Flow[V, A, R], options ...Option) {
	r := &runner{machine: (*step.Machine)(f)}
	for _, option := range options {
		option(r)
	}
	err := w.Register(r.machine.Type(), r.advance, func(o *register.Options) { o.Steps = r.machine.Steps() })
	if err == nil && r.tracker != nil {
		err = w.Register(r.trackerTaskType(), r.deliver)
	}
	if err != nil {
		panic("flow.Handle: " + err.Error())
	}
}

// A runner is a flow on a worker.
type runner struct {
	machine *step.Machine
	tracker Tracker
}

func (r *runner) advance(ctx context.Context, task *worker.Task) (json.RawMessage, error) {
	x, ok := step.From(ctx)
	if !ok {
		return nil, errors.New("a middleware has replaced the context that holds the flow's state")
	}
	x.Move = new(protocol.Move)
	if r.tracker != nil {
		if err := r.track(ctx, x); err != nil {
			return nil, err
		}
	}
	return r.machine.Advance(ctx, task.ID, task.Args, x)
}
