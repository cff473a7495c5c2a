package schema

import (
	"encoding/json"
	"time"
)

// Limits of a flow.
const (
	// MaxFlowBytes limits a flow's variables and the args of its next step together, as JSON.
	MaxFlowBytes = 128 << 10
	// MaxResumeBytes limits the args of a resume request, as JSON.
	MaxResumeBytes = 16 << 10
	// MaxChildren is the most child tasks that one step can run.
	MaxChildren = 1000
)

// A ResumeRequest wakes a paused flow. If the flow is not paused, the request is
// kept for its next pause.
type ResumeRequest struct {
	ID string `json:"id"`
	// Args is any JSON value, for the step after the pause.
	Args json.RawMessage `json:"args,omitzero"`
	// Token makes the request act once, however often it is sent. A flow remembers
	// its last 64.
	Token string `json:"token,omitzero"`
}

// A HistoryRequest asks for the next transitions of a flow.
type HistoryRequest struct {
	ID string `json:"id"`
	// After is the number of the last transition that is not wanted.
	After int `json:"after,omitzero"`
}

// A HistoryReply holds transitions in order. A flow remembers its last 1,000, or 100 if it was submitted in
// one array with others that have the same options.
type HistoryReply struct {
	Transitions []Transition `json:"transitions"`
	// More says that there are later ones.
	More bool `json:"more,omitzero"`
}

// A TransitionKind says what happened to a flow.
type TransitionKind string

// What a step can make happen.
const (
	TransitionGoto      TransitionKind = "goto"      // the next step is to run; a flow starts with one, from no step
	TransitionSleep     TransitionKind = "sleep"     // the same, after a delay
	TransitionPause     TransitionKind = "pause"     // the same, once the flow is resumed or the deadline has passed
	TransitionChildren  TransitionKind = "children"  // the same, once child tasks have ended
	TransitionRetry     TransitionKind = "retry"     // the step is to run again
	TransitionReject    TransitionKind = "reject"    // the args of a resume request do not fit the step, so the pause goes on
	TransitionEnd       TransitionKind = "end"       // the flow has completed
	TransitionSuspend   TransitionKind = "suspend"   // the step failed, and waits for a retry request
	TransitionTerminate TransitionKind = "terminate" // the flow has failed for good
)

// What can happen to a flow from outside.
const (
	TransitionResume  TransitionKind = "resume"  // a resume request came, perhaps before the pause
	TransitionJoin    TransitionKind = "join"    // the child tasks have ended
	TransitionCancel  TransitionKind = "cancel"  // the flow was canceled
	TransitionRecover TransitionKind = "recover" // a retry request took up a suspended or canceled flow
)

// A Transition is one entry of a flow's history.
type Transition struct {
	// ID is that of the flow. Number counts its transitions from 1.
	ID     string         `json:"id"`
	Number int            `json:"number"`
	Kind   TransitionKind `json:"kind"`
	At     time.Time      `json:"at"`

	// From is the step that ran, on Worker since StartedAt, for the Dispatch'th time.
	// TimedOut says that it followed a pause whose deadline had passed.
	From      string    `json:"from,omitzero"`
	Worker    string    `json:"worker,omitzero"`
	StartedAt time.Time `json:"started_at,omitzero"`
	Dispatch  int       `json:"dispatch,omitzero"`
	TimedOut  bool      `json:"timed_out,omitzero"`

	// Step is the step that is to run next, with Args. In a resume, Args are the request's.
	Step string          `json:"step,omitzero"`
	Args json.RawMessage `json:"args,omitzero"`
	// Vars are the variables as the step left them.
	Vars json.RawMessage `json:"vars,omitzero"`
	// Until is the end of a delay, or the deadline of a pause.
	Until time.Time `json:"until,omitzero"`
	// Children is the id of the graph of the child tasks.
	Children string `json:"children,omitzero"`
	// Result is left out above 64 KiB, and an Error's details above 16 KiB.
	Result json.RawMessage `json:"result,omitzero"`
	Error  *Error          `json:"error,omitzero"`
}
