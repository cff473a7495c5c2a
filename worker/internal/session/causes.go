package session

import (
	"errors"

	"github.com/taskweir/taskweir/schema"
)

// Why a handler is stopped. The owner watches the timeout.
var (
	ErrCanceled  error = &cause{"the task was canceled", schema.CodeCanceled}
	ErrTimeout   error = &cause{"the attempt ran past its timeout", schema.CodeTimeout}
	ErrLeaseLost error = &cause{"the worker lost its lease", schema.CodeWorkerLost}
	ErrShutdown        = errors.New("the worker is shutting down")
)

// A cause is a reason to stop that clients know by an error code. [errors.Is] matches it
// with the errors of that code, in both directions.
type cause struct {
	text string
	code schema.Code
}

func (c *cause) Error() string { return c.text }

// ErrorCode is what [schema.Error.Is] looks for.
func (c *cause) ErrorCode() schema.Code { return c.code }

func (c *cause) Is(target error) bool { return (&schema.Error{Code: c.code}).Is(target) }
