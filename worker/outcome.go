package worker

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker/internal/step"
)

const (
	// JSON parsers give up at a depth of maxDepth. A value must leave room for
	// the messages around it, or it would spoil a Sync for every task in it.
	maxDepth      = 10_000
	envelopeDepth = 16
)

var null = json.RawMessage("null")

// outcomeOf converts what a handler returned. Cause is why its context had ended
// by then, or nil.
func outcomeOf(result json.RawMessage, err, cause error) protocol.Outcome {
	if err == nil {
		return success(result)
	}
	if snooze, ok := errors.AsType[*snoozeError](err); ok {
		return protocol.Outcome{Again: new(schema.Duration(snooze.delay))}
	}
	switch {
	case errors.Is(cause, ErrShutdown):
		return protocol.Outcome{Again: new(schema.Duration)}
	case errors.Is(cause, ErrLeaseLost) && (errors.Is(err, context.Canceled) || errors.Is(err, ErrLeaseLost)):
		return protocol.Outcome{Error: schema.Errorf(schema.CodeWorkerLost, "%v", ErrLeaseLost)}
	}
	return failure(err)
}

func success(result json.RawMessage) protocol.Outcome {
	switch {
	case len(result) == 0:
		result = null
	case len(result) > schema.MaxValueBytes:
		return failure(tooLarge("result", len(result)))
	case !isJSON(result):
		return failure(faultf(schema.CodeHandlerError, "the result is not valid JSON, or is nested too deeply: %.100q", []byte(result)))
	}
	return protocol.Outcome{Result: result}
}

// withMove adds what the step of a flow has decided, if the handler was one.
func withMove(outcome protocol.Outcome, x *step.Exchange) protocol.Outcome {
	unfit := func(value json.RawMessage) bool { return value != nil && !isJSON(value) }
	if m := x.Move; m != nil && (unfit(m.Args) || unfit(m.Vars) || unfit(m.Children)) {
		outcome = failure(step.Terminatef("the flow's variables or args are nested too deeply"))
	}
	return x.Complete(outcome)
}

func failure(err error) protocol.Outcome {
	if end, ok := errors.AsType[*step.Termination](err); ok {
		return protocol.Outcome{Error: end.Cause, Permanent: true}
	}
	wire := wireError(err)
	if len(wire.Details) > 0 && !isJSON(wire.Details) {
		wire.Message += " (its details are left out, as they are not valid JSON)"
		wire.Details = nil
	}
	encoded, _ := codec.Marshal(wire) // only the details could fail
	if len(encoded) > schema.MaxValueBytes {
		return failure(tooLarge("error", len(encoded)))
	}
	_, permanent := errors.AsType[*permanentError](err)
	return protocol.Outcome{Error: wire, Permanent: permanent}
}

func wireError(err error) *schema.Error {
	if fault, ok := errors.AsType[*faultError](err); ok {
		return new(*fault.cause)
	}
	wire := &schema.Error{Code: schema.CodeHandlerError, Message: strings.ToValidUTF8(err.Error(), "\uFFFD")}
	if inner, ok := errors.AsType[*schema.Error](err); ok {
		wire.Kind = inner.Kind
		wire.Details = append(wire.Details, inner.Details...)
	}
	return wire
}

func tooLarge(what string, size int) error {
	return faultf(schema.CodeTooLarge, "the %s has %d bytes, and the limit is %d", what, size, schema.MaxValueBytes)
}

// isJSON reports whether value can travel as a JSON value in a message.
func isJSON(value []byte) bool {
	if !codec.Valid(value) || !utf8.Valid(value) {
		return false
	}
	if len(value) <= 2*(maxDepth-envelopeDepth) {
		return true
	}
	return json.Valid(slices.Concat([]byte(strings.Repeat("[", envelopeDepth)), value, []byte(strings.Repeat("]", envelopeDepth))))
}
