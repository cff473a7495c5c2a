package record

import (
	"slices"
	"strings"
	"time"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/schema"
)

const (
	// maxBackoff caps the doubling, unless the first wait is longer still.
	maxBackoff = time.Hour
	// maxFailures is how many failed attempts a task remembers.
	maxFailures = 10
	// maxErrorText is how much of an error's message, and of its stack, is kept.
	maxErrorText = 16 << 10
)

// Complete ends the attempt of a pending task with its result.
func (r *Record) Complete(index int, attempt Attempt, result []byte) {
	if len(result) > schema.MaxValueBytes {
		r.Fail(index, attempt, schema.Errorf(schema.CodeTooLarge,
			"the result has %d bytes, and the limit is %d", len(result), schema.MaxValueBytes))
		return
	}
	task := &r.Tasks[index]
	task.Attempts++
	task.State, task.Last, task.Result = Completed, attempt, Value{Data: result}
}

// Fail ends the attempt of a pending task, and the task with it.
func (r *Record) Fail(index int, attempt Attempt, cause *schema.Error) {
	task := &r.Tasks[index]
	task.Attempts++
	task.fail(attempt, cause)
}

// FailAttempt ends the attempt of a pending task, and queues the task again
// after its back-off if it has attempts left. jitter is in [0, 1).
func (r *Record) FailAttempt(index int, attempt Attempt, cause *schema.Error, jitter float64) {
	r.Fail(index, attempt, cause)
	task := &r.Tasks[index]
	if task.Attempts < r.LastAttempt(index) && task.failure().Code != schema.CodeTooLarge {
		wait := Backoff(r.Spec.Backoff, task.Attempts-task.AttemptsAtRetry, jitter)
		r.Requeue(Member(index), attempt.Finished.Add(wait))
	}
}

// LastAttempt returns the number of the last attempt that a task may use.
func (r *Record) LastAttempt(index int) int {
	return r.Tasks[index].AttemptsAtRetry + r.Spec.MaxAttempts
}

// Backoff returns the wait after a task's nth failure: first, doubled for each
// earlier failure up to a cap, plus up to a quarter for jitter in [0, 1).
func Backoff(first time.Duration, n int, jitter float64) time.Duration {
	wait := first
	for ; n > 1 && wait > 0 && wait < maxBackoff; n-- {
		wait = min(2*wait, maxBackoff)
	}
	return wait + time.Duration(jitter*float64(wait)/4)
}

// Requeue gives tasks a new generation, which voids the attempts they are in, with their progress.
func (r *Record) Requeue(members Members, due Time) {
	for members != 0 {
		together := members & r.admittedWith(members.First())
		r.requeueTogether(together, due)
		members &^= together
	}
}

func (r *Record) requeueTogether(members Members, due Time) {
	r.LastGeneration++
	for i := range members.Indexes() {
		task := &r.Tasks[i]
		task.State, task.Generation, task.Due, task.Last = Pending, r.LastGeneration, due, Attempt{}
		if !task.Flow.Started() || task.Flow.Dispatches > 0 { // a flow takes its progress to its next step
			task.Progress = Value{}
		}
	}
}

// Snooze queues a pending task again after a delay, and uses no attempt.
func (r *Record) Snooze(index int, attempt Attempt, delay time.Duration) {
	var due Time
	if delay > 0 {
		due = attempt.Finished.Add(min(delay, schema.MaxDelay))
	}
	r.Tasks[index].Snoozes++
	r.Requeue(Member(index), due)
}

// Cancelable returns the tasks that [Record.Cancel] can end. A graph is canceled through its nodes.
func (r *Record) Cancelable() Members {
	if !r.HasTasks() {
		return 0
	}
	return r.Unfinished()
}

// Cancel ends an unfinished task. attempt has a start only if the task was running.
func (r *Record) Cancel(index int, attempt Attempt) {
	task := &r.Tasks[index]
	if attempt.Started != 0 {
		task.Attempts++
	}
	task.State, task.Last = Canceled, attempt
	if task.Flow.Started() {
		r.addTransition(index, schema.Transition{Kind: schema.TransitionCancel, Step: task.editFlow().Step}, attempt.Finished)
	}
}

// Retryable returns the tasks that [Record.Retry] can run again: the failed, the
// canceled and the suspended, but no terminated flow and no node that another ended.
func (r *Record) Retryable() (members Members) {
	if !r.HasTasks() || r.Kind == Refused || r.Derived {
		return 0
	}
	for i := range r.All().Indexes() {
		if t := &r.Tasks[i]; t.State == Canceled || t.State == Failed && !t.Flow.Started() || t.State == Parked && t.Flow.Suspended {
			members |= Member(i)
		}
	}
	return members
}

// Retry runs tasks again, with all their attempts.
func (r *Record) Retry(members Members, now Time) {
	if r.Kind == Node && r.Final() {
		r.reopen()
		return
	}
	for i := range members.Indexes() {
		if r.Tasks[i].AttemptsAtRetry = r.Tasks[i].Attempts; r.Tasks[i].Flow.Started() {
			r.release(i, now)
			members &^= Member(i)
		}
	}
	if members != 0 {
		r.Requeue(members, 0)
	}
	r.Reopened = r.Reopened || r.Kind == Page
}

// Refuse fails a new task before its first attempt.
func (r *Record) Refuse(index int, cause *schema.Error) {
	r.Tasks[index].fail(Attempt{Finished: r.Submitted(index)}, cause)
}

// Deletable returns the tasks that may be deleted one by one.
// A node is deleted only with its graph.
func (r *Record) Deletable() Members {
	if r.Kind == Node || r.Kind == InnerGraph {
		return 0
	}
	return r.All() &^ r.Unfinished()
}

// Delete clears final tasks. It keeps only what their group and retention need to count them.
func (r *Record) Delete(members Members) {
	r.Particulars = slices.Clone(r.Particulars)
	for i := range members.Indexes() {
		if r.Particulars != nil {
			r.Particulars[i].Key, r.Particulars[i].Traceparent = "", ""
		}
		task := r.Tasks[i]
		r.Tasks[i] = Task{Alias: task.Alias, State: task.State, Generation: task.Generation, Deleted: true}
		if task.State == Failed {
			r.Tasks[i].Failures = []Failure{{Code: task.failure().Code}}
		}
	}
}

func (t *Task) fail(attempt Attempt, cause *schema.Error) {
	failure := Failure{Attempt: attempt, Number: t.Attempts}
	failure.Code, failure.Error.Data = encodeError(*cause)
	kept := t.Failures[max(0, len(t.Failures)-maxFailures+1):]
	t.State, t.Last, t.Failures = Failed, attempt, append(slices.Clip(kept), failure)
}

// failure returns the latest failure, which a failed task always has.
func (t *Task) failure() Failure { return t.Failures[len(t.Failures)-1] }

func encodeError(cause schema.Error) (schema.Code, []byte) {
	size := len(cause.Message) + len(cause.Kind) + len(cause.Details)
	cause.Message, cause.Stack = cut(cause.Message), cut(cause.Stack)
	data, err := codec.Marshal(cause)
	if err != nil && cause.Details != nil {
		cause.Details = nil // they are not JSON
		return encodeError(cause)
	}
	if size = max(size, len(data)); size > schema.MaxValueBytes {
		return encodeError(*schema.Errorf(schema.CodeTooLarge,
			"the error has %d bytes, and the limit is %d; it starts: %s", size, schema.MaxValueBytes, cause.Message))
	}
	return cause.Code, data
}

func cut(text string) string {
	if len(text) <= maxErrorText {
		return text
	}
	return strings.ToValidUTF8(text[:maxErrorText], "") + "…"
}

// MovedSince returns the tasks that have another state or generation than they had in
// before, an earlier version. If there was none, that is all of them.
func (r *Record) MovedSince(before *Record) (members Members) {
	if before == nil || before.Origin != r.Origin || before.Kind != r.Kind {
		return r.All()
	}
	for i := range r.Tasks {
		if r.Tasks[i].State != before.Tasks[i].State || r.Tasks[i].Generation != before.Tasks[i].Generation {
			members |= Member(i)
		}
	}
	return members
}
