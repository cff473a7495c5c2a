package schema

import "time"

// A Reason says why a task is not running, or why a completed group or graph has no result.
type Reason struct {
	Code    ReasonCode `json:"code"`
	Message string     `json:"message"`
}

// A ReasonCode is the stable name of a [Reason]. Later versions may add more.
type ReasonCode string

// The reasons for which a task waits.
const (
	ReasonNotDue       ReasonCode = "not_due"      // it has a delay, or is in back-off
	ReasonDependencies ReasonCode = "dependencies" // nodes that it needs, or its child tasks, have not ended
	ReasonPaused       ReasonCode = "paused"       // its type is paused
	ReasonNoWorker     ReasonCode = "no_worker"    // no worker handles its type
	ReasonLabels       ReasonCode = "labels"       // no worker of its type has the labels that it requires
	ReasonKeyLimit     ReasonCode = "key_limit"    // its key is at the type's per-key limit
	ReasonTypeLimit    ReasonCode = "type_limit"   // its type is at its limit
	ReasonRateLimit    ReasonCode = "rate_limit"   // its type is at its rate
	ReasonGlobalLimit  ReasonCode = "global_limit" // all tasks together are at the limit
	ReasonBusy         ReasonCode = "busy"         // the workers that could run it are full
	ReasonRecovering   ReasonCode = "recovering"   // Redis is away, or is being rebuilt
	ReasonStalled      ReasonCode = "stalled"      // a part of the coordinator keeps failing; see [Stall]
)

// The reasons for which a completed group or graph has no result.
const (
	ReasonResultsTooLarge ReasonCode = "results_too_large" // together they do not fit in a message
	ReasonResultsRemoved  ReasonCode = "results_removed"   // some are no longer stored
)

// A Stall is a part of a coordinator that keeps failing, such as the intake.
type Stall struct {
	Part string `json:"part"`
	// Cause is a stable name such as "redis_full". Later versions may add more.
	Cause   string    `json:"cause"`
	Message string    `json:"message"`
	Since   time.Time `json:"since"`
	// Vital says that accepted tasks cannot go on, so the coordinator is not ready.
	Vital bool `json:"vital"`
}
