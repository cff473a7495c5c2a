// Package history is the log of a run of the fault suite: what clients were told,
// what handlers did, and what was broken when. Each process writes a file of JSON
// lines. The package imports nothing of the product.
package history

import "time"

// A Time is a reading of the machine's monotonic clock, which all processes share.
type Time = time.Duration

// A Kind says what happened.
type Kind string

// What the suite logs. Each comment names the fields that are set.
const (
	Lease    Kind = "lease"     // Length
	Limit    Kind = "limit"     // Count, and Type unless it is the global one
	KeyLimit Kind = "key limit" // Count for each key of Type
	Keep     Kind = "keep"      // retention keeps a finished task for Length
	Lost     Kind = "lost"      // the stream Note was deleted, at some time from Since
	Fault    Kind = "fault"     // Round and Note, its name; it lasted from Since
	Drained  Kind = "drained"   // Count tasks were left in the stats after the load
	Filled   Kind = "filled"    // Count slots could then be taken under the limit on Type
	Listed   Kind = "listed"    // Count tasks were still stored when retention had had its time
)

// What clients log.
const (
	Acked    Kind = "acked"    // Task, first sent at Since, with Type, Key, Length of delay, Count of attempts, and Members of a group
	Needs    Kind = "needs"    // the node Task needs the node Note
	Refused  Kind = "refused"  // a submission failed with Error, and is sent again
	Canceled Kind = "canceled" // a cancel of Task, sent at Since, was answered with a status
	Retried  Kind = "retried"  // a retry of Task, first sent at Since, was answered with a status or an Error
	Heard    Kind = "heard"    // an event had a final status
	Resolved Kind = "resolved" // a future gave a status, or else an Error
	Got      Kind = "got"      // a request sent at Since gave a status, or else an Error
	Audited  Kind = "audited"  // the same, after the last fault
)

// What clients log of schedules. The id of a tick's task is the schedule's name, "@" and the time.
const (
	Planned     Kind = "planned"     // a schedule has a tick whose task is Task
	Unscheduled Kind = "unscheduled" // a schedule was deleted before the tick whose task would be Task
)

// What workers and their hosts log. Run counts the handlers of one process.
const (
	Hosting  Kind = "hosting"  // the process is a host of the worker Note, for Env and at most Count tasks
	Started  Kind = "started"  // Run, Task, Type, Key, Env, Attempt
	Stopped  Kind = "stopped"  // the context of Run ended, and Note says why
	Returned Kind = "returned" // Run, and Result or Error
	Pulse    Kind = "pulse"    // the process is running
)

// LeaseLost is the Note of a handler that was stopped because its lease was ending.
const LeaseLost = "lease lost"

// NotFound is the Error of a request about a task that is not stored.
const NotFound = "not_found"

// The streams that hold acknowledged tasks, as the Note of a loss names them.
const (
	Intake  = "INTAKE"
	Records = "RECORDS"
)

// The final states.
const (
	StateCompleted = "completed"
	StateFailed    = "failed"
	StateCanceled  = "canceled"
)

// An Event is one line of the log. A status is Task, State, Attempt, Finished,
// and Result or Error where the product gives them.
type Event struct {
	// Source names the process. It is that of the file.
	Source string `json:"-"`
	Kind   Kind   `json:"kind"`
	At     Time   `json:"at"`
	Since  Time   `json:"since,omitzero"`
	// Scratch says that the event is about the namespace in which tasks may vanish.
	Scratch bool `json:"scratch,omitzero"`

	Task    string `json:"task,omitzero"`
	Type    string `json:"type,omitzero"`
	Key     string `json:"key,omitzero"`
	Env     string `json:"env,omitzero"`
	Members int    `json:"members,omitzero"`

	State   string `json:"state,omitzero"`
	Attempt int    `json:"attempt,omitzero"`
	// Finished is the status's finished_at, in microseconds. It is only compared with others.
	Finished int64  `json:"finished,omitzero"`
	Result   string `json:"result,omitzero"`
	Error    string `json:"error,omitzero"`

	Run    int           `json:"run,omitzero"`
	Round  int           `json:"round,omitzero"`
	Count  int           `json:"count,omitzero"`
	Length time.Duration `json:"length,omitzero"`
	Note   string        `json:"note,omitzero"`
}

// Final reports whether e holds a final status.
func (e *Event) Final() bool {
	return e.State == StateCompleted || e.State == StateFailed || e.State == StateCanceled
}
