package schema

import (
	"fmt"

	"github.com/taskweir/taskweir/internal/field"
)

// A Namespace is the first token of every subject of one Taskweir system.
// Systems in different namespaces share servers and nothing else. The zero
// value means [DefaultNamespace].
type Namespace string

// DefaultNamespace is the namespace used where none is given.
const DefaultNamespace Namespace = "taskweir"

// ReplyToHeader is the message header that gives a reply subject to every
// submission in the message that names none itself.
const ReplyToHeader = "Taskweir-Reply-To"

const maxNamespaceBytes = 64

// An Operation is a request that coordinators answer on [Namespace.API].
type Operation string

// The operations, each with its request and its answer.
const (
	OpRun    Operation = "run"    // Submission, answered by its final Status
	OpGet    Operation = "get"    // GetRequest, answered by a Status
	OpCancel Operation = "cancel" // TaskRequest, answered by a Status
	OpRetry  Operation = "retry"  // TaskRequest, answered by a Status
	OpWatch  Operation = "watch"  // WatchRequest, answered by a WatchReply
	OpList   Operation = "list"   // ListRequest, answered by a ListReply
	OpStats  Operation = "stats"  // an empty object, answered by Stats

	OpDelete  Operation = "delete"  // TaskRequest, answered by a BulkReply
	OpBulk    Operation = "bulk"    // BulkRequest, answered by a BulkReply
	OpJob     Operation = "job"     // JobRequest, answered by a JobReply
	OpLimits  Operation = "limits"  // LimitsRequest, answered by Limits
	OpWorkers Operation = "workers" // WorkersRequest, answered by a WorkersReply

	OpGetLimits Operation = "get_limits" // an empty object, answered by Limits

	OpGraph   Operation = "graph"   // GraphRequest, answered by a GraphReply
	OpResume  Operation = "resume"  // ResumeRequest, answered by a Status
	OpHistory Operation = "history" // HistoryRequest, answered by a HistoryReply

	OpSetSchedule     Operation = "set_schedule"     // Schedule, answered by a ScheduleStatus
	OpSchedules       Operation = "schedules"        // SchedulesRequest, answered by a SchedulesReply
	OpPauseSchedule   Operation = "pause_schedule"   // ScheduleRequest, answered by a ScheduleStatus
	OpUnpauseSchedule Operation = "unpause_schedule" // ScheduleRequest, answered by a ScheduleStatus
	OpDeleteSchedule  Operation = "delete_schedule"  // ScheduleRequest, answered by the last ScheduleStatus
)

// String returns the name of the namespace.
func (n Namespace) String() string {
	if n == "" {
		return string(DefaultNamespace)
	}
	return string(n)
}

// Validate reports why n cannot be a namespace, or nil.
func (n Namespace) Validate() error {
	if name := n.String(); len(name) > maxNamespaceBytes || name[0] == '_' || !madeOf(name, "_-") {
		return fmt.Errorf("namespace %s must be 1 to %d letters, digits, '_' and '-', and not start with '_'",
			field.Quote(name), maxNamespaceBytes)
	}
	return nil
}

// Submit returns the subject on which submissions are published.
func (n Namespace) Submit() string { return n.String() + ".submit" }

// API returns the subject on which op is requested.
func (n Namespace) API(op Operation) string { return n.String() + ".api." + string(op) }

// TraceparentHeader is the message header that gives a trace context to every
// submission in the message that has none itself. An ill-formed one is ignored.
const TraceparentHeader = "traceparent"
