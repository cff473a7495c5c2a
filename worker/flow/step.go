package flow

import (
	"context"
	"encoding/json"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker/internal/step"
)

// A Step names a step and fixes the type A of its args. It holds no code, so steps
// can refer to each other without an initialization cycle.
type Step[A any] struct {
	name string
}

// DefineStep returns the step of that name. Unfinished flows are stored with the name of
// their next step, so keep the name while any flow may be at that step. DefineStep is
// meant for package-level variables, and panics unless the name is valid as a task type.
func DefineStep[A any](name string) Step[A] {
	if err := protocol.ValidateStep(name); err != nil {
		panic("flow.DefineStep: " + err.Error())
	}
	return Step[A]{name: name}
}

// Name returns the name by which statuses and transitions know the step.
func (s Step[A]) Name() string { return s.name }

// A Run is what a step knows of its flow, which has the variables V and the result R.
type Run[V, R any] struct {
	// Vars start as the zero value. Changes are stored with the step's move, and
	// dropped if it fails.
	Vars V
	// ID is the id of the flow.
	ID string
	// Dispatch counts the runs of this step since the flow came to it, from 1.
	Dispatch int
	// TimedOut says that the step follows a pause whose deadline has passed. Its args
	// are then the zero value.
	TimedOut bool
}

// A Handler is a step with its code.
type Handler[V, R any] struct {
	step string
	run  step.Func
}

// On sets the function that runs a step. Args, variables and results are converted
// as by encoding/json.
func On[V, A, R any](s Step[A], run func(context.Context, *Run[V, R], A) (*Move, error)) Handler[V, R] {
	return Handler[V, R]{s.name, func(ctx context.Context, id string, flow *protocol.Flow) (move protocol.Move, _ json.RawMessage, err error) {
		r := &Run[V, R]{ID: id, Dispatch: flow.Dispatch, TimedOut: flow.TimedOut}
		if err := decode(flow.Vars, &r.Vars); err != nil {
			return move, nil, step.Terminatef("the stored variables do not fit step %q: %.1000s", s.name, err)
		}
		var args A
		if err := decode(flow.Args, &args); err != nil {
			return move, nil, step.Terminatef("the args do not fit step %q: %.1000s", s.name, err)
		}
		if err := decode(flow.Input, &args); err != nil {
			cause := schema.Errorf(schema.CodeInvalidRequest, "the args do not fit step %q: %.1000s", s.name, err)
			return protocol.Move{Kind: schema.TransitionReject, Error: cause}, nil, nil
		}
		next, err := run(ctx, r, args)
		if err != nil {
			return move, nil, err
		}
		return r.encode(s.name, next)
	}}
}

// decode leaves value as it is if there is no data.
func decode[T any](data json.RawMessage, value *T) error {
	if len(data) == 0 {
		return nil
	}
	return codec.UnmarshalValue(data, value)
}

// encode returns the move of the named step, with the variables, and any result.
func (r *Run[V, R]) encode(name string, next *Move) (move protocol.Move, result json.RawMessage, err error) {
	switch {
	case next == nil || next.move.Kind == "" && next.result == nil && next.err == nil:
		return move, nil, step.Terminatef("step %q returned neither a move nor an error", name)
	case next.err != nil:
		return move, nil, step.Terminatef("the move of step %q cannot be written as JSON: %.1000s", name, next.err)
	}
	move = next.move
	if move.Vars, err = codec.MarshalValue(r.Vars); err != nil {
		return move, nil, step.Terminatef("the variables of step %q cannot be written as JSON: %.1000s", name, err)
	}
	return move, next.result, nil
}
