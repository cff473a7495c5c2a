package schema

// Limits on requests.
const (
	MaxWatchIDs      = 1000 // ids in one WatchRequest
	MaxListLimit     = 1000 // tasks in one ListReply
	DefaultListLimit = 100
)

// An ErrorReply answers a request that failed. It has no "state" field, which
// tells it from the status of a failed task.
type ErrorReply struct {
	Error *Error `json:"error"`
}

// A TaskRequest names the task or group to cancel, retry or delete.
type TaskRequest struct {
	ID string `json:"id"`
}

// A GetRequest asks for the status of a task or group.
type GetRequest struct {
	ID string `json:"id"`
	// Wait holds the answer back until the state is final, for this long at most.
	Wait Duration `json:"wait,omitzero"`
	// Details adds the task's args and its failed attempts to the status.
	Details bool `json:"details,omitzero"`
}

// A WatchRequest sends the current status of stored tasks to ReplyTo, and their
// events from then on. Repeating it is harmless, so it is also the way to catch
// up on events that may have been missed.
type WatchRequest struct {
	IDs     []string `json:"ids"`
	ReplyTo string   `json:"reply_to"`
	// Events filters the current statuses as well as the later events.
	Events Events `json:"events,omitzero"`
	// Sequences asks which submissions were duplicates. It maps the id of each to the "seq" in
	// JetStream's ack of its publish. A request with Sequences and without IDs needs no ReplyTo.
	Sequences map[string]uint64 `json:"sequences,omitzero"`
}

// A WatchReply answers a [WatchRequest] once the current statuses are sent.
type WatchReply struct {
	// Missing lists the ids that no stored task has.
	Missing []string `json:"missing"`
	// Duplicates lists the ids in Sequences whose tasks another publish has made.
	Duplicates []string `json:"duplicates,omitzero"`
}

// A ListRequest asks for one page of stored tasks, least recently changed
// first, or those of a job in the order of their submission. Fields left empty match every task.
type ListRequest struct {
	Type  string `json:"type,omitzero"`
	State State  `json:"state,omitzero"`
	Job   string `json:"job,omitzero"`
	Limit int    `json:"limit,omitzero"`
	// Cursor is that of the previous page.
	Cursor string `json:"cursor,omitzero"`
}

// A ListReply is one page of tasks, without their results. The work per page
// is bounded, so a page may be short or empty and still have a cursor.
type ListReply struct {
	Tasks []Status `json:"tasks"`
	// Cursor is empty on the last page.
	Cursor string `json:"cursor,omitzero"`
}

// Stats counts the unfinished tasks of a namespace, and the attempts that end.
type Stats struct {
	// Queued counts the tasks that are due and wait for a worker or a slot.
	Queued int `json:"queued"`
	// Scheduled counts the tasks that are not due yet.
	Scheduled int `json:"scheduled"`
	// Running counts the slots in use.
	Running int `json:"running"`
	// EndedSinceReset counts the attempts and flow steps that workers have ended, in any way. Use only its
	// increase. It restarts from zero when the count of slots is rebuilt, and a type's count also restarts
	// after the type has been out of use.
	EndedSinceReset int `json:"ended_since_reset"`
	// Types holds every type that has an unfinished task or a worker.
	Types map[string]TypeStats `json:"types"`
	// Stalls lists what keeps failing in the coordinator that answered.
	Stalls []Stall `json:"stalls,omitzero"`
}

// TypeStats is the part of [Stats] for one task type.
type TypeStats struct {
	Queued    int `json:"queued"`
	Scheduled int `json:"scheduled"`
	Running   int `json:"running"`
	Workers   int `json:"workers"`

	EndedSinceReset int `json:"ended_since_reset"`
}
