package schema

import (
	"encoding/json"
	"strconv"
	"time"
)

// Defaults and limits of a submission.
const (
	DefaultPriority    = 5
	DefaultMaxAttempts = 3
	DefaultBackoff     = Duration(time.Second)

	MaxPriority = 9
	// MaxEach is the most members that one submission can make.
	MaxEach = 100_000
	// MaxValueBytes is the size limit of the args, the result and the error of a
	// task, as JSON. It leaves room for an envelope in a NATS message of 1 MiB.
	MaxValueBytes = 1<<20 - 32<<10
	// MaxProgressBytes is the size limit of a progress report, as JSON.
	MaxProgressBytes = 4 << 10
	// MaxDelay is the furthest ahead that a task can be due.
	MaxDelay = 366 * 24 * time.Hour
)

// Events selects the statuses that are sent to a reply subject.
type Events string

// The choices of [Events]. The zero value means EventsAll.
const (
	EventsAll   Events = "all"   // every change of state, and progress
	EventsFinal Events = "final" // the final status alone
)

// A Submission asks for one task or, with Each or Graph, for many.
type Submission struct {
	Type string `json:"type,omitzero"`
	// Args is any JSON value. It defaults to null.
	Args json.RawMessage `json:"args,omitzero"`
	// Each makes one task for each of its values, in place of Args. The tasks
	// share every other field, and their ids are given by [MemberID].
	Each []json.RawMessage `json:"each,omitzero"`
	// Graph makes a task for each node, in place of Type and Args. Their ids are
	// given by [NodeID], and the fields below are their defaults.
	Graph     []Node    `json:"graph,omitzero"`
	OnFailure OnFailure `json:"on_failure,omitzero"`
	// ID is generated if empty. While an id is stored, submitting it again runs nothing, and the new ReplyTo
	// gets the events of the first task.
	ID string `json:"id,omitzero"`
	// ReplyTo is the subject that gets the task's events, as arrays of [Status].
	ReplyTo string `json:"reply_to,omitzero"`
	Events  Events `json:"events,omitzero"`
	// Priority is 0 to MaxPriority, higher first. Nil means DefaultPriority.
	Priority *int `json:"priority,omitzero"`
	// Key is what per-key limits count by.
	Key string `json:"key,omitzero"`
	// Job is a name to find related tasks by.
	Job string `json:"job,omitzero"`
	// Delay or RunAt, not both, sets the earliest start.
	Delay Duration  `json:"delay,omitzero"`
	RunAt time.Time `json:"run_at,omitzero"`
	// Timeout limits each attempt. Zero means no limit.
	Timeout Duration `json:"timeout,omitzero"`
	// MaxAttempts is how often the task may fail before it has failed for good.
	// Zero means DefaultMaxAttempts.
	MaxAttempts int `json:"max_attempts,omitzero"`
	// Backoff is the wait after the first failed attempt. It doubles with each
	// further one. Nil means DefaultBackoff.
	Backoff *Duration `json:"backoff,omitzero"`
	// Requires maps the labels that a worker must have to their values. A value
	// that starts with "<", "<=", ">" or ">=" compares numbers: ">=16GiB". A
	// leading "=" is dropped.
	Requires map[string]string `json:"requires,omitzero"`
	// Env is the environment that a host loads for the task. Empty means the type's own.
	Env string `json:"env,omitzero"`
	// Traceparent is the W3C trace context that the task's handlers continue.
	Traceparent string `json:"traceparent,omitzero"`
}

// MemberID returns the id of the task that a group makes for the value at
// index in its Each.
func MemberID(group string, index int) string {
	return group + "#" + strconv.Itoa(index)
}
