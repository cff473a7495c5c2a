package protocol

import (
	"encoding/json"
	"fmt"

	"github.com/taskweir/taskweir/schema"
)

// A task becomes a flow by its first outcome with a [Move]. Each later dispatch is
// for one step, and has a [Flow] and null for args.

// MaxChildrenBytes limits the Children of a [Move]. It leaves room in a message for the rest.
const MaxChildrenBytes = 768 << 10

// ValidateStep returns an error unless name can be that of a step.
func ValidateStep(name string) error {
	if schema.ValidateType(name) != nil {
		return fmt.Errorf("the step name %.200q must be 1 to 128 of letters, digits and '._-:'", name)
	}
	return nil
}

// A Flow is what a worker needs to run the next step of a flow.
type Flow struct {
	Step string          `json:"step"`
	Args json.RawMessage `json:"args,omitzero"`
	Vars json.RawMessage `json:"vars,omitzero"`
	// Input is the args of the resume request after a pause, and an object with a
	// [Child] for each name after child tasks.
	Input json.RawMessage `json:"input,omitzero"`
	// TimedOut says that the deadline of the pause has passed.
	TimedOut bool `json:"timed_out,omitzero"`
	// Dispatch counts the runs of this step, this one included.
	Dispatch int `json:"dispatch"`
	// Untracked is an array of the transitions that the flow's tracker may not have
	// seen. The worker gives them to it before it runs the step.
	Untracked json.RawMessage `json:"untracked,omitzero"`
}

// A Child is how a child task ended: with a result, or else an error.
type Child struct {
	Result json.RawMessage `json:"result,omitzero"`
	Error  *schema.Error   `json:"error,omitzero"`
}

// A Move is what a step adds to its [Outcome].
//
// With a Kind it is the whole outcome. Without one it goes with a result, which
// ends the flow; an error, which suspends it or, if permanent, terminates it; or
// Again. A timeout or a lost worker suspends it only when the step's attempts are
// used up.
type Move struct {
	// Kind is goto, sleep, pause, children, retry or reject. A reject says that Input
	// does not fit the step: a pause then goes on, and any other flow is terminated.
	Kind schema.TransitionKind `json:"kind,omitzero"`
	// Step is the next step, with its Args. A retry or reject keeps those it has.
	Step string          `json:"step,omitzero"`
	Args json.RawMessage `json:"args,omitzero"`
	// Vars replaces the variables, unless it is absent or goes with an error.
	Vars json.RawMessage `json:"vars,omitzero"`
	// Wait is the delay of a sleep or retry, or the deadline of a pause, if any.
	Wait schema.Duration `json:"wait,omitzero"`
	// Children is an array of nodes, as in a graph.
	Children json.RawMessage `json:"children,omitzero"`
	// Error is the cause of a retry or reject. It only goes in the history.
	Error *schema.Error `json:"error,omitzero"`

	// Tracker is the type of the tasks that take untracked transitions, as an array
	// in their args, when no step is about to run. Empty means that the flow has none.
	Tracker string `json:"tracker,omitzero"`
	// Tracked is the number of the last transition that the tracker has taken.
	Tracked int `json:"tracked,omitzero"`
}
