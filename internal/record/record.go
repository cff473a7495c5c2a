// Package record is the stored form of tasks and the rules by which it changes.
// It does no I/O and reads no clock.
//
// A new option of a task goes in [Spec], encode.go and decode.go, and [Record.Status] shows it.
package record

import (
	"iter"
	"slices"
	"time"

	"github.com/taskweir/taskweir/internal/label"
	"github.com/taskweir/taskweir/schema"
)

// PageSize is how many members of a group share a record.
const PageSize = 64

// A Kind says what a record holds.
type Kind uint8

// The kinds of record. The numbers are stored.
const (
	Single  Kind = 0 // one task
	Page    Kind = 1 // up to PageSize members of a group
	Head    Kind = 2 // a group itself; its one Task holds the group's state
	Refused Kind = 3 // an ill-formed submission; its one Task has failed, and its Args are the text sent
	Pack    Kind = 4 // up to PageSize tasks with ids of their own
	Alias   Kind = 5 // no task, but where in a pack the task of an id is

	Graph      Kind = 6 // a graph itself; its one Task holds the graph's state
	Node       Kind = 7 // one task of a graph
	InnerGraph Kind = 8 // a node that is a graph; its one Task holds its state
)

// A Record is the unit of storage. Once stored or read it may be shared, and
// only a [Record.Clone] may be changed.
type Record struct {
	// Revision is the record's place in the store, and zero before it is stored.
	Revision uint64
	// Unreadable is set in a [StandIn], and says why the stored record cannot be decoded.
	Unreadable *Fault

	Kind Kind
	// ID is that of the task, or of the group.
	ID string
	// Number is that of a page within its group, or of a node in its graph's plan. In
	// an alias, and a graph with a Parent, it is the index of the task pointed to.
	Number int
	// PackID names a pack of format 2, in the pack and in its aliases.
	PackID string
	// Origin tells this submission from any other of the same id. A pack has that of its first task.
	Origin Origin
	// FirstOrder and FirstSubmitted are those of the first task: see [Record.Order] and [Record.Submitted].
	FirstOrder     uint64
	FirstSubmitted Time
	// Requeued is when a task last got a new generation.
	Requeued Time
	Spec     Spec

	Tasks []Task
	// Particulars is nil, or has an item for each task. It is shared by clones.
	Particulars []Particulars
	// LastGeneration is the highest generation given to any of the tasks.
	LastGeneration uint32
	Watchers       []Watcher
	// Reopened says that a task of this page, or this node, was final and then retried.
	Reopened bool
	// LastBlob is the highest blob that the record has ever referred to.
	LastBlob uint64
	// Entries are where the store lists the record under each of its [Record.Tags].
	Entries []uint64

	// Size and Tallies, one for each page, belong to a head. A graph has one tally.
	Size    int
	Tallies []Tally

	// Parent is the graph of a node, or the flow whose children a graph is.
	Parent Name
	// Inputs has a line with the path of each node whose result a node needs, or
	// that makes up the result of a graph.
	Inputs Value
	// Plan and NodeStates belong to a graph. NodeStates is shared by clones.
	Plan       Value
	NodeStates []NodeState
	// Seen is the revision of the graph whose command a node last applied. Derived
	// says that the command ended the node because another node did not complete.
	Seen    uint64
	Derived bool
}

// An Origin is a submission's place in the intake.
type Origin struct {
	Message uint64
	Index   int
}

// A Spec is what the tasks of a record have in common.
type Spec struct {
	Type        string
	Priority    int
	Job         string
	Timeout     time.Duration
	MaxAttempts int
	Backoff     time.Duration
	Requires    label.Requirements
	Env         string
	// CommonKey and CommonTraceparent are empty if the tasks differ in them: see [Record.Key] and [Record.Traceparent].
	CommonKey, CommonTraceparent string
}

// A State is the stored part of a task's state. Whether a pending task is
// scheduled, queued or running follows from the time and the leases.
type State uint8

// The stored states. The numbers are stored.
const (
	Pending   State = 0
	Completed State = 1
	Failed    State = 2
	Canceled  State = 3
	Vacant    State = 4 // an empty place in the record
	Waiting   State = 5 // a node that its graph has not released
	Parked    State = 6 // a flow that only a request or its children can wake
)

// Final reports whether only a retry by hand can change s.
func (s State) Final() bool { return s == Completed || s == Failed || s == Canceled }

// A Task is the part of a record that each of its tasks has to itself.
type Task struct {
	// ID, and the revision of its Alias, are set in a pack.
	ID    string
	Alias uint64

	State State
	// Deleted says that nothing is left of a final task but its state.
	Deleted bool
	// Generation changes each time the task is queued. Only an outcome of the current
	// generation counts, which is what fences late attempts.
	Generation uint32
	Due        Time
	// Attempts counts the attempts that have ended. AttemptsAtRetry is what it was at
	// the last retry by hand, which grants MaxAttempts anew.
	Attempts, AttemptsAtRetry int
	// Snoozes counts the times that a handler has asked to run again later.
	Snoozes int

	Args, Result, Progress Value
	// Last is the attempt that made the state final.
	Last Attempt
	// Failures holds the latest failed attempts, oldest first.
	Failures []Failure
	// Flow is nil unless the task is a flow, or has been sent a resume request.
	Flow *Flow
}

// An Attempt is where and when a handler ran.
type Attempt struct {
	Worker            string
	Started, Finished Time
}

// A Failure is an attempt that failed.
type Failure struct {
	Attempt
	Number int
	Code   schema.Code
	// Error is a [schema.Error] as JSON.
	Error Value
}

// A Value is a piece of JSON: in the record itself, or in a blob beside it.
type Value struct {
	Data []byte
	// Blob, if not zero, is where the Size bytes are instead.
	Blob uint64
	Size int
}

// Len returns the length of the JSON, wherever it is.
func (v Value) Len() int { return len(v.Data) + v.Size }

// Clone returns a copy that the rules of this package may change. The bytes of
// values, and each task's failures and flow, are shared: they are replaced, never written to.
func (r *Record) Clone() *Record {
	clone := *r
	clone.Tasks = slices.Clone(r.Tasks)
	clone.Watchers = slices.Clone(r.Watchers)
	clone.Tallies = slices.Clone(r.Tallies)
	return &clone
}

// Values yields the values in a clone that can move to blobs, for the caller to
// replace. Progress cannot: it is small, and each report would leave a blob behind.
func (r *Record) Values() iter.Seq[*Value] {
	return func(yield func(*Value) bool) {
		if !yield(&r.Plan) || !yield(&r.Inputs) {
			return
		}
		for i := range r.Tasks {
			for value := range r.Parts(i, ArgsPart|ResultPart|FailuresPart|flowPart) {
				if !yield(value) {
					return
				}
			}
		}
	}
}

// Predates reports whether r is nil, or comes from a submission before that of origin.
func (r *Record) Predates(origin Origin) bool {
	return r == nil || r.Origin.Message < origin.Message || r.Origin.Message == origin.Message && r.Origin.Index < origin.Index
}
