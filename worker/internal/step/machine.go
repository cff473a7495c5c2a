package step

import (
	"context"
	"encoding/json"
	"maps"
	"slices"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
)

// A Func runs one step of the flow with that id. It returns a move with a kind, or
// else the flow's result.
type Func func(ctx context.Context, id string, flow *protocol.Flow) (protocol.Move, json.RawMessage, error)

// A Machine is the steps of a flow.
type Machine struct {
	typ, first string
	steps      map[string]Func
}

// NewMachine returns the flow of a task type.
func NewMachine(typ, first string, steps map[string]Func) *Machine {
	return &Machine{typ: typ, first: first, steps: steps}
}

// Type returns the task type.
func (m *Machine) Type() string { return m.typ }

// Steps returns the names of the steps.
func (m *Machine) Steps() []string { return slices.Sorted(maps.Keys(m.steps)) }

// Advance runs the step that x names, and fills in x.Move, which must not be nil. A
// flow's first attempt only moves to its first step, so that the coordinator knows
// it for a flow before anything can fail.
func (m *Machine) Advance(ctx context.Context, id string, args json.RawMessage, x *Exchange) (result json.RawMessage, err error) {
	move := protocol.Move{Kind: schema.TransitionGoto, Step: m.first, Args: args}
	if x.Flow != nil {
		run := m.steps[x.Flow.Step]
		if run == nil {
			return nil, m.unknown(x.Flow.Step)
		}
		if move, result, err = run(ctx, id, x.Flow); err != nil {
			return nil, err
		}
	}
	if err := m.check(&move); err != nil {
		return nil, err
	}
	move.Tracker, move.Tracked = x.Move.Tracker, x.Move.Tracked
	*x.Move = move
	return result, nil
}

// check refuses a move that leads nowhere, or that no message could carry.
func (m *Machine) check(move *protocol.Move) error {
	switch size := len(move.Args) + len(move.Vars); {
	case move.Step != "" && m.steps[move.Step] == nil:
		return m.unknown(move.Step)
	case size > schema.MaxFlowBytes:
		return tooLarge("the flow's variables and args", size, schema.MaxFlowBytes)
	case len(move.Children) > protocol.MaxChildrenBytes:
		return tooLarge("the child tasks", len(move.Children), protocol.MaxChildrenBytes)
	}
	return nil
}

func (m *Machine) unknown(step string) error {
	return Terminatef("the flow %q has no step %q", m.typ, step)
}

func tooLarge(what string, size, limit int) error {
	return &Termination{schema.Errorf(schema.CodeTooLarge, "%s have %d bytes, and the limit is %d", what, size, limit)}
}
