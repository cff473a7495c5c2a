package record

import (
	"encoding/json"
	"iter"
	"slices"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/schema"
)

// Parts selects some of a task's values, so that blobs are read only when needed.
type Parts uint8

// The parts of a task.
const (
	ArgsPart     Parts = 1 << iota
	ResultPart         // what [Record.Status] needs for a completed task's result
	StatusPart         // all else that [Record.Status] needs
	FailuresPart       // what [Record.Failures] needs
	flowPart
)

// Parts yields the chosen values of a task in a clone, for the caller to replace.
func (r *Record) Parts(index int, parts Parts) iter.Seq[*Value] {
	return func(yield func(*Value) bool) {
		task := &r.Tasks[index]
		if r.Kind == Refused && parts&StatusPart != 0 {
			parts |= ArgsPart
		}
		if parts&ArgsPart != 0 && !yield(&task.Args) || parts&ResultPart != 0 && !yield(&task.Result) {
			return
		}
		task.Failures = slices.Clone(task.Failures)
		for i := range task.Failures {
			decisive := (task.State == Failed || task.State == Parked) && i == len(task.Failures)-1
			if (parts&FailuresPart != 0 || parts&StatusPart != 0 && decisive) && !yield(&task.Failures[i].Error) {
				return
			}
		}
		if parts&flowPart != 0 && task.Flow != nil {
			task.editFlow().values(yield)
		}
	}
}

// JSON returns the value, which must not be in a blob. No data means null.
func (v Value) JSON() json.RawMessage {
	if len(v.Data) == 0 {
		return json.RawMessage("null")
	}
	return v.Data
}

// State returns a task's state as users know it. running is the attempt that
// holds a lease on it, or zero.
func (r *Record) State(index int, now Time, running Attempt) schema.State {
	switch task := &r.Tasks[index]; {
	case task.State == Completed:
		return schema.StateCompleted
	case task.State == Failed:
		return schema.StateFailed
	case task.State == Canceled:
		return schema.StateCanceled
	case task.State == Waiting:
		return schema.StateWaiting
	case task.State == Pending && running.Started != 0:
		return schema.StateRunning
	case task.Flow.state(task, now) != "":
		return task.Flow.state(task, now)
	case task.Due > now:
		return schema.StateScheduled
	}
	return schema.StateQueued
}

// Status describes a task, or a group by its head. See [Record.State].
func (r *Record) Status(index int, now Time, running Attempt) schema.Status {
	task := &r.Tasks[index]
	status := schema.Status{
		ID: r.TaskID(index), Type: r.Spec.Type, Key: r.Key(index), Job: r.Spec.Job,
		State: r.State(index, now, running), Attempt: task.Attempts,
		Progress: task.Progress.Data, SubmittedAt: r.Submitted(index).UTC(),
	}
	attempt := task.Last
	switch status.State {
	case schema.StateRunning:
		status.Attempt++
		attempt = running
	case schema.StateScheduled, schema.StateSleeping, schema.StatePaused:
		status.RunAt = task.Due.UTC()
	case schema.StateCompleted:
		status.Result = task.Result.JSON()
	case schema.StateFailed:
		status.Error = task.failure().cause()
	case schema.StateSuspended:
		status.Error, attempt.Finished = task.failure().cause(), 0
	default:
	}
	status.Worker, status.StartedAt, status.FinishedAt = attempt.Worker, attempt.Started.UTC(), attempt.end().UTC()
	if task.Flow != nil {
		status.Step = task.Flow.Step
	}
	switch r.Kind {
	case Head, Graph:
		status.Members, status.Result = r.Members(), nil
	case InnerGraph:
		status.Result = nil
	case Refused:
		status.Submission = string(task.Args.Data)
	default:
	}
	return status
}

// Failures lists the failed attempts that a task remembers.
func (r *Record) Failures(index int) (failures []schema.Failure) {
	for _, f := range r.Tasks[index].Failures {
		if f.Number > 0 && f.Started != 0 { // a refusal is no attempt, nor is a failed dependency
			failures = append(failures, schema.Failure{
				Attempt: f.Number, Error: f.cause(),
				Worker: f.Worker, StartedAt: f.Started.UTC(), FinishedAt: f.end().UTC(),
			})
		}
	}
	return failures
}

func (f Failure) cause() *schema.Error {
	cause := new(schema.Error)
	if err := codec.Unmarshal(f.Error.Data, cause); err != nil {
		return schema.Errorf(f.Code, "the stored error cannot be read: %v", err)
	}
	return cause
}

// end returns when the attempt finished. That is never before its start, which another clock measured.
func (a Attempt) end() Time {
	if a.Finished == 0 {
		return 0
	}
	return max(a.Started, a.Finished)
}
