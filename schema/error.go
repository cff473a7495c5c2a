package schema

import (
	"encoding/json"
	"fmt"
)

// A Code is the stable name of a class of errors.
type Code string

// The error codes.
const (
	CodeInvalidRequest   Code = "invalid_request"   // an API request was ill-formed, or does not fit the task's state
	CodeInvalidTask      Code = "invalid_task"      // a submission was ill-formed, or its args do not fit the handler
	CodeTooLarge         Code = "too_large"         // args, a result or an error passed the size limit
	CodeNotFound         Code = "not_found"         // no task has the id, or retention has removed it
	CodeUnavailable      Code = "unavailable"       // a server cannot be reached, or storage is full; try again
	CodeHandlerError     Code = "handler_error"     // the handler returned an error
	CodePanic            Code = "panic"             // the handler panicked
	CodeTimeout          Code = "timeout"           // the attempt ran past its timeout
	CodeWorkerLost       Code = "worker_lost"       // the worker died or lost its lease
	CodeDependencyFailed Code = "dependency_failed" // a task that this one needs did not complete
	CodeTerminated       Code = "terminated"        // a flow cannot go on
	CodeBacklogFull      Code = "backlog_full"      // the type had as many waiting tasks as its limit allows
	CodeUnauthorized     Code = "unauthorized"      // an HTTP request lacks the token
	CodeForbidden        Code = "forbidden"         // an HTTP request comes from another site, or names an unknown host
	CodeCanceled         Code = "canceled"          // the task was canceled; only Status.Err gives this code
)

// Errors to compare with by [errors.Is]. Each matches every [Error] of its code.
var (
	ErrInvalidRequest   error = &Error{Code: CodeInvalidRequest}
	ErrInvalidTask      error = &Error{Code: CodeInvalidTask}
	ErrTooLarge         error = &Error{Code: CodeTooLarge}
	ErrNotFound         error = &Error{Code: CodeNotFound}
	ErrUnavailable      error = &Error{Code: CodeUnavailable}
	ErrHandler          error = &Error{Code: CodeHandlerError}
	ErrPanic            error = &Error{Code: CodePanic}
	ErrTimeout          error = &Error{Code: CodeTimeout}
	ErrWorkerLost       error = &Error{Code: CodeWorkerLost}
	ErrDependencyFailed error = &Error{Code: CodeDependencyFailed}
	ErrTerminated       error = &Error{Code: CodeTerminated}
	ErrBacklogFull      error = &Error{Code: CodeBacklogFull}
	ErrCanceled         error = &Error{Code: CodeCanceled}
)

// An Error is why a task or a request failed. It is the same value on both
// sides of the wire.
type Error struct {
	Code    Code   `json:"code"`
	Message string `json:"message"`
	// Kind is the handler's own name for the error. See [NewError].
	Kind string `json:"kind,omitzero"`
	// Details is any JSON value that the handler attached.
	Details json.RawMessage `json:"details,omitzero"`
	// Stack is the stack of a handler that panicked.
	Stack string `json:"stack,omitzero"`
}

// NewError returns an error that keeps its identity across the wire: when a
// handler returns it, wrapped or not, [errors.Is] finds it in the error that
// the client gets. Errors of one kind are the same error.
func NewError(kind, message string) *Error {
	return &Error{Code: CodeHandlerError, Kind: kind, Message: message}
}

// Errorf returns an error of the given code with a formatted message.
func Errorf(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// Error returns the message, after the code unless a handler wrote it.
func (e *Error) Error() string {
	switch {
	case e.Message == "":
		return string(e.Code)
	case e.Code == CodeHandlerError:
		return e.Message
	}
	return string(e.Code) + ": " + e.Message
}

// Is reports whether target is an *Error with the same code and, if target has
// a kind, the same kind. It also matches a target whose ErrorCode method returns the
// code, as that of worker.ErrCanceled does.
func (e *Error) Is(target error) bool {
	if coded, ok := target.(interface{ ErrorCode() Code }); ok {
		return coded.ErrorCode() == e.Code
	}
	t, ok := target.(*Error)
	return ok && t.Code == e.Code && (t.Kind == "" || t.Kind == e.Kind)
}
