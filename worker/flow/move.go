package flow

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker/internal/step"
)

// A Move is what happens after a step. Between steps a flow holds no slot. Delays and
// deadlines are kept between zero and [schema.MaxDelay].
type Move struct {
	move   protocol.Move
	result json.RawMessage
	err    error // of encoding it
}

// Goto runs the step next with args.
func Goto[A any](next Step[A], args A) *Move {
	encoded, err := codec.MarshalValue(args)
	return &Move{move: protocol.Move{Kind: schema.TransitionGoto, Step: next.name, Args: encoded}, err: err}
}

// Sleep runs the step next with args, after a delay.
func Sleep[A any](delay time.Duration, next Step[A], args A) *Move {
	m := Goto(next, args)
	m.move.Kind, m.move.Wait = schema.TransitionSleep, bounded(delay)
	return m
}

// Pause waits for a resume request, and runs the step next with the request's
// args. A request that came before the pause counts too. A request whose args do
// not fit A is noted in the history, and the pause goes on.
func Pause[A any](next Step[A]) *Move {
	return &Move{move: protocol.Move{Kind: schema.TransitionPause, Step: next.name}}
}

// PauseFor is [Pause] with a deadline. After that long, next runs with [Run.TimedOut] set.
func PauseFor[A any](longest time.Duration, next Step[A]) *Move {
	m := Pause(next)
	m.move.Wait = max(bounded(longest), 1) // zero means no deadline
	return m
}

// Retry runs this step again after a delay, with the same args. The cause, which may
// be nil, goes in the history. There is no limit, so look at [Run.Dispatch].
func Retry(delay time.Duration, cause error) *Move {
	m := &Move{move: protocol.Move{Kind: schema.TransitionRetry, Wait: bounded(delay)}}
	if cause != nil {
		m.move.Error = describe(schema.CodeHandlerError, cause)
	}
	return m
}

// End completes the flow with its result.
func (*Run[V, R]) End(result R) *Move {
	encoded, err := codec.MarshalValue(result)
	return &Move{result: encoded, err: err}
}

// Terminate returns an error that fails the flow for good, with the code terminated
// and the message of cause. It may be wrapped. Terminate(nil) is nil.
func Terminate(cause error) error {
	if cause == nil {
		return nil
	}
	return &step.Termination{Cause: describe(schema.CodeTerminated, cause)}
}

func describe(code schema.Code, cause error) *schema.Error {
	described := &schema.Error{Code: code, Message: strings.ToValidUTF8(fmt.Sprintf("%.4000s", cause.Error()), "\uFFFD")}
	if inner, ok := errors.AsType[*schema.Error](cause); ok {
		described.Kind = fmt.Sprintf("%.1000s", inner.Kind)
	}
	return described
}

func bounded(d time.Duration) schema.Duration {
	return schema.Duration(min(max(d, 0), schema.MaxDelay))
}
