package schema

// A JobRequest counts the tasks of a job. A large job is counted in parts, each
// task in one of them.
type JobRequest struct {
	Job string `json:"job"`
	// Wait holds the answer back until the part's tasks are final, for this long at most.
	Wait Duration `json:"wait,omitzero"`
	// Cursor is that of the previous part.
	Cursor string `json:"cursor,omitzero"`
}

// A JobReply counts one part of a job.
type JobReply struct {
	Tasks Counts `json:"tasks"`
	// Cursor is empty for the last part.
	Cursor string `json:"cursor,omitzero"`
}

// An Action is what a [BulkRequest] does to each task.
type Action string

// The actions. Each leaves alone the tasks that it does not apply to.
const (
	ActionCancel Action = "cancel" // unfinished tasks
	ActionRetry  Action = "retry"  // tasks that had failed, been canceled or been suspended at the first request
	ActionDelete Action = "delete" // final tasks
)

// A BulkRequest acts on the tasks that match all of Type, State and Job, of which
// one at least must be given. The work per request is bounded: send it again with
// the cursor of the reply, until that has none.
type BulkRequest struct {
	Action Action `json:"action"`
	Type   string `json:"type,omitzero"`
	State  State  `json:"state,omitzero"`
	Job    string `json:"job,omitzero"`
	Cursor string `json:"cursor,omitzero"`
}

// A BulkReply answers a [BulkRequest], and a request to delete.
type BulkReply struct {
	// Changed counts the tasks that this request canceled, retried or deleted.
	Changed int `json:"changed"`
	// Skipped counts the tasks that matched but could not be retried or deleted, such as
	// a terminated flow. SkipReason names the first of them and says why.
	Skipped    int    `json:"skipped,omitzero"`
	SkipReason string `json:"skip_reason,omitzero"`
	Cursor     string `json:"cursor,omitzero"`
}

// Add returns the sum of r and the reply to the next step, with the cursor of that step.
func (r BulkReply) Add(next BulkReply) BulkReply {
	next.Changed += r.Changed
	next.Skipped += r.Skipped
	if r.SkipReason != "" {
		next.SkipReason = r.SkipReason
	}
	return next
}
