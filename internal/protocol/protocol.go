// Package protocol holds the messages between workers and coordinators.
// docs/worker-protocol.md is their specification.
//
// A worker lives in a session, named by a random token of its own choice. It
// sends one [Sync] at a time to any coordinator, and gets a [Push] on its
// session's subject whenever there are tasks for its free capacity.
package protocol

import (
	"encoding/json"

	"github.com/taskweir/taskweir/schema"
)

// Version is the version of the protocol that this package describes.
const Version = 1

// Limits that both sides keep.
const (
	// MaxMessageBytes is the most that a message may hold, headers aside.
	MaxMessageBytes = 1<<20 - 4<<10
	// MaxCapacity is the most tasks that one session runs at a time. It keeps a
	// heartbeat within one message.
	MaxCapacity = 1024
	// MaxTypes is the most types that one session handles.
	MaxTypes = 1000
	// MaxSteps is the most steps that a heartbeat states, over all flows.
	MaxSteps = 1000
	// MaxWarm is the most entries in a heartbeat's Warm.
	MaxWarm = 128
	// MaxStuck is the most entries in a heartbeat's Stuck.
	MaxStuck = 16
	// MaxPriority bounds a worker's priority, and its negative.
	MaxPriority = 1000
	// MaxNameBytes limits a worker's name, and a session's.
	MaxNameBytes = 128
)

// SyncSubject is where workers request a [Sync].
func SyncSubject(ns schema.Namespace) string { return ns.String() + ".worker.sync" }

// DirectSyncSubject is where one coordinator alone takes a [Sync].
func DirectSyncSubject(ns schema.Namespace, coordinator string) string {
	return SyncSubject(ns) + "." + coordinator
}

// PushSubject is where one session gets each [Push].
func PushSubject(ns schema.Namespace, session string) string {
	return ns.String() + ".worker.session." + session
}

// RollCallSubject is where coordinators ask every worker for a heartbeat now.
// The message is empty.
func RollCallSubject(ns schema.Namespace) string { return ns.String() + ".worker.rollcall" }

// A Sync carries everything that a worker reports. A worker has at most one in
// flight. After an error or no reply, it sends the same content again, with
// anything new, under a higher Seq.
type Sync struct {
	Version int `json:"version"`
	// Session is made of letters, digits, '_' and '-'.
	Session string `json:"session"`
	// Worker is the name shown in statuses. It need not be unique.
	Worker string `json:"worker"`
	// Seq rises with every Sync of the session, resent ones too.
	Seq uint64 `json:"seq"`
	// Standby asks for standbys: see [Push.Standby].
	Standby bool `json:"standby,omitzero"`
	// Outcomes and Progress may name leases of the worker's earlier sessions.
	Outcomes  []Outcome  `json:"outcomes,omitzero"`
	Progress  []Progress `json:"progress,omitzero"`
	Heartbeat *Heartbeat `json:"heartbeat,omitzero"`
}

// A Heartbeat states all that a worker offers and holds. Only a heartbeat
// renews the session's leases.
type Heartbeat struct {
	// Epoch is the highest epoch that a reply has told the session, and zero
	// until one has: a heartbeat of epoch zero opens the session. The worker
	// ignores every batch of another epoch.
	Epoch uint64   `json:"epoch"`
	Types []string `json:"types"`
	// Steps lists the steps that the worker has of each flow, by type. A step goes to a
	// worker that has it, where there is one.
	Steps map[string][]string `json:"steps,omitzero"`
	// Labels are what tasks can require.
	Labels map[string]string `json:"labels,omitzero"`
	// Priority is higher for workers that are filled first.
	Priority int `json:"priority,omitzero"`
	// Warm lists the tasks that the worker can start without a set-up. It is
	// preferred for those.
	Warm []Warm `json:"warm,omitzero"`
	// Capacity is the most leases that the worker wants to hold, those it holds
	// included. Zero stops new batches.
	Capacity int `json:"capacity"`
	// Holding lists every lease whose handler has not returned, or whose last
	// outcome is neither acknowledged nor in this Sync.
	Holding []string `json:"holding"`
	// Stuck names held tasks whose handlers were told to stop and have not. It is only
	// used to say why other tasks wait.
	Stuck []Stuck `json:"stuck,omitzero"`
	// Floor promises that the worker ignores every batch with a stamp up to it
	// from now on. Leases up to Floor that are not in Holding never arrived, and
	// their tasks go back at no cost. It restarts at zero with each epoch.
	Floor int64 `json:"floor"`
	// Idle promises that the worker holds nothing, and will start nothing until
	// a later heartbeat, without Idle, is answered with the same epoch. Nobody
	// has to wait for an idle worker that has died.
	Idle bool `json:"idle,omitzero"`
	// Leaving ends the session. The worker holds nothing and ignores all batches.
	Leaving bool `json:"leaving,omitzero"`
}

// Warm names the tasks of a type with one environment, or with none of their own.
type Warm struct {
	Type string `json:"type"`
	Env  string `json:"env,omitzero"`
}

// Stuck names a task whose handler does not stop.
type Stuck struct {
	ID   string `json:"id"`
	Type string `json:"type"`
	Key  string `json:"key,omitzero"`
}

// An Outcome says how an attempt ended. At most one of Result, Error and Again
// is set; with none, and no Move, the outcome only gives the slot back. The first outcome of
// an attempt is the one that counts.
type Outcome struct {
	Lease  string          `json:"lease"`
	Result json.RawMessage `json:"result,omitzero"`
	Error  *schema.Error   `json:"error,omitzero"`
	// Permanent fails the task with Error even if it has attempts left.
	Permanent bool `json:"permanent,omitzero"`
	// Again queues the task again after this long, and uses no attempt.
	Again *schema.Duration `json:"again,omitzero"`
	// Move is set by the step of a flow.
	Move *Move `json:"move,omitzero"`
	// Running says that the handler has not returned, so the slot stays taken
	// until a second outcome for the lease gives it back.
	Running bool `json:"running,omitzero"`
	// Next is the lease of the standby that has started in this attempt's slot.
	Next string `json:"next,omitzero"`
	// WaitedMicros is how long this attempt was on standby before it started.
	WaitedMicros int64 `json:"waited_us,omitzero"`
}

// Progress is the latest report of a running handler.
type Progress struct {
	Lease string          `json:"lease"`
	Value json.RawMessage `json:"value"`
}

// A SyncReply without an Error says that the outcomes are stored. The fields
// after Resync answer a heartbeat.
type SyncReply struct {
	// Error has the code unavailable where trying again can help.
	Error *schema.Error `json:"error,omitzero"`
	// Coordinator names the one that answered. It has the worker's tasks in its
	// cache, so the next Sync is quickest on its [DirectSyncSubject].
	Coordinator string `json:"coordinator,omitzero"`
	// Resync asks for a heartbeat soon, because slots could not be given back.
	Resync bool `json:"resync,omitzero"`

	// Expired says that the session is over and nothing was renewed. The worker
	// stops its handlers and opens a new session.
	Expired bool `json:"expired,omitzero"`
	// Epoch is the current epoch. If it is higher than the heartbeat's, the
	// worker adopts it and sends another heartbeat at once.
	Epoch uint64 `json:"epoch,omitzero"`
	// LeaseMillis is how long the leases last, from when the Sync was sent.
	LeaseMillis int64 `json:"lease_ms,omitzero"`
	// Issued is the stamp of the newest batch made for the session. After giving
	// those batches time to arrive, the worker raises its floor to it.
	Issued int64 `json:"issued,omitzero"`
	// Stop lists held leases whose tasks were canceled or have moved on.
	Stop []string `json:"stop,omitzero"`
}

// A Push is a batch of tasks, or a request to stop some.
//
// A batch comes as a request. The worker answers it with an empty message, and
// flushes that, before it starts any of the tasks: from then on its death costs
// them an attempt. It does not answer a batch that it ignores.
type Push struct {
	Epoch uint64 `json:"epoch,omitzero"`
	// Stamp rises from batch to batch within an epoch, though batches may arrive
	// out of order. The parts of a batch too large for one message share a stamp.
	Stamp int64 `json:"stamp,omitzero"`
	// Standby says that the tasks have no slots. Each may start only in the slot of a handler
	// of its type that has returned, whose outcome then names it in [Outcome.Next].
	Standby bool   `json:"standby,omitzero"`
	Tasks   []Task `json:"tasks,omitzero"`
	// Stop lists leases whose tasks were canceled. It can overtake their batch.
	Stop []string `json:"stop,omitzero"`
}

// A Task is one attempt for a worker to run.
type Task struct {
	// Lease is an opaque token, unique to this dispatch.
	Lease   string          `json:"lease"`
	ID      string          `json:"id"`
	Type    string          `json:"type"`
	Args    json.RawMessage `json:"args"`
	Attempt int             `json:"attempt"`
	// MaxAttempts is the number of the last attempt that the task may use.
	MaxAttempts int `json:"max_attempts"`
	// TimeoutMillis is for the worker to enforce. Zero means no limit.
	TimeoutMillis int64  `json:"timeout_ms,omitzero"`
	Key           string `json:"key,omitzero"`
	Job           string `json:"job,omitzero"`
	Env           string `json:"env,omitzero"`
	// Traceparent is the W3C trace context of the submission.
	Traceparent string `json:"traceparent,omitzero"`
	// Rate is the rate of the type, if it has one. The task counts as started when it
	// was handed out, so a worker that cannot start it soon gives it back.
	Rate string `json:"rate,omitzero"`
	// Needs maps the names of the nodes that a node needs to their results.
	Needs json.RawMessage `json:"needs,omitzero"`
	Flow  *Flow           `json:"flow,omitzero"`
}
