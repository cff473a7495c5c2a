package record

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
)

const (
	// What the history keeps of a result, and of an error's details.
	maxHistoryResult, maxHistoryDetails = 64 << 10, 16 << 10
	// maxParentID leaves room in an id for a graph of children and a node's path.
	maxParentID = 400
)

// EndStep ends the attempt of a pending task that is a flow, or becomes one by this
// outcome. jitter is in [0, 1).
func (r *Record) EndStep(index int, attempt Attempt, outcome *protocol.Outcome, jitter float64) {
	task, move := &r.Tasks[index], *cmp.Or(outcome.Move, &protocol.Move{})
	f := task.editFlow()
	f.Wait, f.TimedOut = NoWait, f.TimedOut || f.Wait == WaitResume
	f.Tracked = max(f.Tracked, min(move.Tracked, f.Count))
	if outcome.Move != nil && (move.Tracker == "" || schema.ValidateType(move.Tracker) == nil) {
		f.Tracker = move.Tracker
	}
	if outcome.Again != nil && move.Kind == "" {
		r.Snooze(index, attempt, time.Duration(*outcome.Again))
		return
	}
	f.Dispatches++
	entry := schema.Transition{
		From: f.Step, Worker: attempt.Worker, StartedAt: attempt.Started.UTC(), Dispatch: f.Dispatches, TimedOut: f.TimedOut,
	}
	switch fault := r.checkMove(index, &move); {
	case fault != nil:
		r.Fail(index, attempt, fault)
	case move.Kind != "":
		r.move(index, attempt, &move, entry)
		return
	case outcome.Error == nil:
		r.Complete(index, attempt, outcome.Result)
	case outcome.Permanent:
		r.Fail(index, attempt, outcome.Error)
	default:
		r.suspend(index, attempt, outcome.Error, jitter)
	}
	r.addEndTransition(index, attempt, &move, entry)
}

// suspend parks a flow until it is retried by hand. After a timeout or a lost
// worker, the step first uses up its attempts.
func (r *Record) suspend(index int, attempt Attempt, cause *schema.Error, jitter float64) {
	if cause.Code == schema.CodeWorkerLost || cause.Code == schema.CodeTimeout {
		r.FailAttempt(index, attempt, cause, jitter)
	} else {
		r.Fail(index, attempt, cause)
	}
	if task := &r.Tasks[index]; task.State == Failed {
		task.State, task.Flow.Suspended = Parked, true
	}
}

// addEndTransition adds to the history an attempt that made no move.
func (r *Record) addEndTransition(index int, attempt Attempt, move *protocol.Move, entry schema.Transition) {
	task := &r.Tasks[index]
	switch task.State {
	case Completed:
		if entry.Kind, entry.Vars = schema.TransitionEnd, move.Vars; task.Result.Len() <= maxHistoryResult {
			entry.Result = task.Result.Data
		}
		task.Flow.setVars(move.Vars)
	case Failed:
		entry.Kind = schema.TransitionTerminate
	case Parked:
		entry.Kind = schema.TransitionSuspend
	default:
		entry.Kind, entry.Step, entry.Until = schema.TransitionRetry, task.Flow.Step, task.Due.UTC()
	}
	if task.State != Completed {
		entry.Error = errorForHistory(task.failure().cause())
	}
	r.addTransition(index, entry, attempt.Finished)
}

func (f *Flow) setVars(vars []byte) {
	if vars != nil {
		f.Vars = Value{Data: vars}
	}
}

func errorForHistory(cause *schema.Error) *schema.Error {
	if cause == nil {
		return nil
	}
	short := &schema.Error{Code: schema.Code(cut(string(cause.Code))), Kind: cut(cause.Kind), Message: cut(cause.Message), Stack: cut(cause.Stack)}
	if len(cause.Details) <= maxHistoryDetails {
		short.Details = cause.Details
	}
	return short
}

func (r *Record) move(index int, attempt Attempt, move *protocol.Move, entry schema.Transition) {
	task, f := &r.Tasks[index], r.Tasks[index].Flow
	task.AttemptsAtRetry = task.Attempts // each step has all its attempts
	f.setVars(move.Vars)
	var due Time
	if move.Wait > 0 && move.Kind != schema.TransitionGoto && move.Kind != schema.TransitionChildren {
		due = attempt.Finished.Add(time.Duration(move.Wait))
	}
	if move.Kind != schema.TransitionRetry && move.Kind != schema.TransitionReject {
		f.Step, f.Args, f.Input, f.TimedOut, f.Dispatches = move.Step, Value{Data: move.Args}, Value{}, false, 0
		f.Paused, f.Deadline, entry.Args = false, 0, move.Args
	}
	switch move.Kind {
	case schema.TransitionSleep:
		f.Wait = WaitSleep
	case schema.TransitionPause:
		f.Wait, f.Paused, f.Deadline = WaitResume, true, due
	case schema.TransitionReject:
		f.Wait, f.Input, f.TimedOut, f.Dispatches, due = WaitResume, Value{}, false, 0, f.Deadline
	case schema.TransitionChildren:
		f.Wait, f.Children, f.Spawn = WaitChildren, Value{Data: move.Children}, f.Count+1
		entry.Children = r.ChildrenID(index)
	default:
	}
	entry.Kind, entry.Step, entry.Vars, entry.Until, entry.Error = move.Kind, f.Step, move.Vars, due.UTC(), errorForHistory(move.Error)
	r.addTransition(index, entry, attempt.Finished)
	r.proceed(index, due)
}

// checkMove returns why a flow cannot go on with this move, or nil.
func (r *Record) checkMove(index int, move *protocol.Move) *schema.Error {
	if size := len(move.Args) + len(move.Vars); size > schema.MaxFlowBytes {
		return schema.Errorf(schema.CodeTooLarge, "the flow's variables and args have %d bytes, and the limit is %d", size, schema.MaxFlowBytes)
	}
	var err error
	switch move.Kind {
	case "":
		return nil
	case schema.TransitionGoto, schema.TransitionSleep, schema.TransitionPause:
		err = protocol.ValidateStep(move.Step)
	case schema.TransitionRetry:
		err = protocol.ValidateStep(r.Tasks[index].Flow.Step)
	case schema.TransitionReject:
		if !r.Tasks[index].Flow.Paused {
			err = fmt.Errorf("the step refused its input: %s", cmp.Or(move.Error, &schema.Error{}).Message)
		}
	case schema.TransitionChildren:
		_, err = r.ChildrenOf(index, move.Children)
		err = cmp.Or(err, protocol.ValidateStep(move.Step))
	default:
		err = fmt.Errorf("%.64q is not a kind of move", move.Kind)
	}
	if move.Tracker != "" {
		err = cmp.Or(err, schema.ValidateType(move.Tracker))
	}
	if time.Duration(move.Wait) > schema.MaxDelay {
		err = fmt.Errorf("a wait of %v is longer than a year", move.Wait)
	}
	if err != nil {
		return schema.Errorf(schema.CodeTerminated, "%v", err)
	}
	return nil
}

// ChildrenOf returns the graph, still without an id, of the given child tasks of a
// flow. They have its job and its priority.
func (r *Record) ChildrenOf(index int, nodes []byte) (*schema.Submission, error) {
	sub := new(schema.Submission)
	err := sub.UnmarshalJSON(fmt.Appendf(nil, `{"graph":%s}`, Value{Data: nodes}.JSON()))
	if err == nil {
		err = sub.Validate()
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("the child tasks are ill-formed: %w", err)
	case len(sub.Graph) > schema.MaxChildren || len(nodes) > protocol.MaxChildrenBytes:
		return nil, fmt.Errorf("%d child tasks of %d bytes pass the limit of %d, or of %d bytes",
			len(sub.Graph), len(nodes), schema.MaxChildren, protocol.MaxChildrenBytes)
	case len(r.TaskID(index)) > maxParentID:
		return nil, errors.New("flows with child tasks are nested too deeply")
	}
	sub.Job, sub.Priority, sub.Traceparent = r.Spec.Job, &r.Spec.Priority, r.Traceparent(index)
	return sub, nil
}
