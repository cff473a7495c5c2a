package schema

import (
	"encoding/json"
	"time"

	"github.com/taskweir/taskweir/internal/field"
)

// A State is where a task is in its life.
type State string

// The states of a task.
const (
	StateScheduled State = "scheduled" // not due yet, by a delay or a back-off
	StateWaiting   State = "waiting"   // waits for tasks that it depends on
	StateQueued    State = "queued"    // waits for a worker and a slot
	StateRunning   State = "running"   // a worker holds it
	StatePaused    State = "paused"    // a flow that waits to be resumed
	StateSleeping  State = "sleeping"  // a flow that waits for a time
	StateSuspended State = "suspended" // a flow that waits to be retried after an error
	StateCompleted State = "completed"
	StateFailed    State = "failed"
	StateCanceled  State = "canceled"
)

// Final reports whether s is completed, failed or canceled. Only a retry
// request takes a task out of a final state.
func (s State) Final() bool {
	return s == StateCompleted || s == StateFailed || s == StateCanceled
}

// Valid reports whether s is one of the states above.
func (s State) Valid() bool {
	switch s {
	case StateScheduled, StateWaiting, StateQueued, StateRunning, StatePaused, StateSleeping, StateSuspended:
		return true
	default:
		return s.Final()
	}
}

// A Status describes a task, or a group of tasks, at one moment.
type Status struct {
	ID    string `json:"id"`
	Type  string `json:"type,omitzero"`
	State State  `json:"state"`
	// Attempt counts the attempts used, the running one included.
	Attempt int `json:"attempt"`
	// Result is set once the task has completed.
	Result json.RawMessage `json:"result,omitzero"`
	// Error is set once the task has failed, and while a flow is suspended.
	Error *Error `json:"error,omitzero"`
	// Step is the step that a flow runs or is to run, or the one at which it ended.
	Step string `json:"step,omitzero"`
	// Progress is what the handler last reported.
	Progress json.RawMessage `json:"progress,omitzero"`
	// Worker is the name of the worker that runs the task, or last ran it.
	Worker string `json:"worker,omitzero"`
	Key    string `json:"key,omitzero"`
	Job    string `json:"job,omitzero"`

	SubmittedAt time.Time `json:"submitted_at,omitzero"`
	// RunAt is when a scheduled task or a sleeping flow is due, or a pause ends.
	RunAt      time.Time `json:"run_at,omitzero"`
	StartedAt  time.Time `json:"started_at,omitzero"`
	FinishedAt time.Time `json:"finished_at,omitzero"`

	// Reason says why an unfinished task is not running. Only a get request sets that.
	// It also says why a completed group or graph has no Result.
	Reason *Reason `json:"reason,omitzero"`
	// Members is set for a group and a graph.
	Members *Counts `json:"members,omitzero"`
	// Submission is the text that was sent, for a submission that was refused.
	Submission string `json:"submission,omitzero"`
	// Duplicate says that the id was taken already, so this is the status of an earlier submission.
	// Only the answers to run and to POST /v1/tasks set it.
	Duplicate bool `json:"duplicate,omitzero"`

	// Args and Failures are only set where a request asks for details.
	Args     json.RawMessage `json:"args,omitzero"`
	Failures []Failure       `json:"failures,omitzero"`
}

// Err returns the error of a failed task, an error that matches [ErrCanceled]
// for a canceled one, and nil otherwise.
func (s *Status) Err() error {
	switch {
	case s.State == StateCanceled:
		return Errorf(CodeCanceled, "task %s was canceled", field.Quote(s.ID))
	case s.State == StateFailed && s.Error != nil:
		return s.Error
	case s.State == StateFailed:
		return Errorf(CodeHandlerError, "task %s failed", field.Quote(s.ID))
	}
	return nil
}

// Counts counts the tasks of a group, a graph or a job.
type Counts struct {
	Total     int `json:"total"`
	Completed int `json:"completed"`
	Failed    int `json:"failed"`
	Canceled  int `json:"canceled"`
}

// Unfinished counts the tasks that are not final.
func (c Counts) Unfinished() int { return c.Total - c.Completed - c.Failed - c.Canceled }

// A Failure is one failed attempt of a task.
type Failure struct {
	Attempt    int       `json:"attempt"`
	Error      *Error    `json:"error"`
	Worker     string    `json:"worker,omitzero"`
	StartedAt  time.Time `json:"started_at,omitzero"`
	FinishedAt time.Time `json:"finished_at"`
}
