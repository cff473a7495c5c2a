package client

import (
	"context"
	"fmt"
	"iter"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/schema"
)

// A Future gives the result of a task once the task has ended. It is safe for
// concurrent use, and costs neither a goroutine nor a timer. The client follows
// the task until it ends, whether or not anyone waits.
type Future[R any] struct {
	task *follower
	typ  string // empty for a graph
	// receipt is nil unless the caller chose the id.
	receipt *Receipt
}

func futuresOf[R any](followers []*follower, typ string) []*Future[R] {
	futures := make([]*Future[R], len(followers))
	for i, f := range followers {
		// Allocate each on its own, so that keeping one future does not keep all results in memory.
		futures[i] = &Future[R]{task: f, typ: typ}
	}
	return futures
}

// Attach returns a future for a task that any process submitted. It fails with
// [schema.ErrNotFound] if no stored task has the id, and with
// [schema.ErrInvalidRequest] if the task has another type or is a group.
func Attach[A, R any](ctx context.Context, c *Client, def schema.Definition[A, R], id string) (*Future[R], error) {
	status, err := c.Get(ctx, id)
	if err != nil {
		return nil, err
	}
	if err := checkType(&status, def.Type()); err != nil {
		return nil, err
	}
	return &Future[R]{task: c.tracker.attach(c, &status, schema.EventsAll), typ: def.Type()}, nil
}

func checkType(status *schema.Status, typ string) error {
	switch {
	case typ == "" && status.Type == "":
	case typ == "":
		return schema.Errorf(schema.CodeInvalidRequest, "%q is not a graph, but has the type %q", status.ID, status.Type)
	case status.Members != nil && status.Type == "":
		return schema.Errorf(schema.CodeInvalidRequest, "%q is a graph, not a task", status.ID)
	case status.Members != nil:
		return schema.Errorf(schema.CodeInvalidRequest, "%q is a group, not a task; its first member is %q",
			status.ID, schema.MemberID(status.ID, 0))
	case status.Type != "" && status.Type != typ: // a refused submission may have no type
		return schema.Errorf(schema.CodeInvalidRequest, "task %q has the type %q, not %q", status.ID, status.Type, typ)
	}
	return nil
}

// ID returns the id of the task.
func (f *Future[R]) ID() string { return f.task.id }

// Done returns a channel that is closed once [Future.Wait] will not block.
func (f *Future[R]) Done() <-chan struct{} { return f.task.doneChannel() }

// Wait returns the result of the task, decoded anew for each call. The error of
// a failed or canceled task is a [*schema.Error]. If ctx ends first, Wait
// returns its error and the task goes on. Inside a handler it can fail with
// [ErrStarved].
func (f *Future[R]) Wait(ctx context.Context) (R, error) {
	if err := f.task.await(ctx); err != nil {
		var none R
		return none, err
	}
	return f.result()
}

// result may only be called once the future has resolved.
func (f *Future[R]) result() (R, error) {
	var result, none R
	status, err := f.task.outcome()
	if err != nil {
		return none, err
	}
	// An id that the caller chose may belong to an earlier, different task.
	if err := checkType(&status, f.typ); err != nil {
		return none, err
	}
	if err := status.Err(); err != nil || f.typ == "" && status.Result == nil {
		return none, err
	}
	if err := codec.UnmarshalValue(status.Result, &result); err != nil {
		return none, fmt.Errorf("task %q completed, but its result does not fit %T: %w", status.ID, none, err)
	}
	return result, nil
}

// Cancel cancels the task, unless it has ended. Either way the future then
// resolves with the task's one final state.
func (f *Future[R]) Cancel(ctx context.Context) error {
	if f.Status().State.Final() {
		return nil
	}
	status, err := f.task.client.Cancel(ctx, f.task.id)
	if err == nil {
		f.task.client.tracker.applyReply(f.task, &status)
	}
	return err
}

// Status returns the latest status that the client knows, without asking. The
// futures of [SubmitEach] and [SubmitMany] get no event before the final one,
// unless [Future.Updates] is used.
func (f *Future[R]) Status() schema.Status {
	status := *f.task.latest()
	if status.ID == "" {
		status.ID, status.Type = f.task.id, f.typ
	}
	return status
}

// Updates yields the latest known status, and then each change of state,
// attempt, step or progress. A slow reader skips to the newest. The sequence ends
// when the future has resolved, after the final status if there is one, or when
// ctx ends; [Future.Wait] then tells which.
func (f *Future[R]) Updates(ctx context.Context) iter.Seq[schema.Status] {
	return func(yield func(schema.Status) bool) {
		f.task.client.tracker.wantAll(f.task)
		var last schema.Status
		for ctx.Err() == nil {
			// Take the channel before the status, so that no change falls between.
			changed, resolved := f.task.nextChange()
			if status := f.Status(); !sameStage(&last, &status) {
				if last = status; !yield(status) {
					return
				}
			}
			if resolved {
				return
			}
			select {
			case <-changed:
			case <-ctx.Done():
			}
		}
	}
}
