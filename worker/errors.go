package worker

import (
	"errors"
	"fmt"
	"time"

	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker/internal/session"
)

// Why a handler's context ends, as [context.Cause] tells. With [errors.Is], ErrCanceled,
// ErrTimeout and ErrLeaseLost match [schema.ErrCanceled], [schema.ErrTimeout] and
// [schema.ErrWorkerLost], in both directions.
var (
	// ErrCanceled says that the task was canceled. What the handler returns is dropped.
	ErrCanceled = session.ErrCanceled
	// ErrTimeout says that the attempt has failed by running past its timeout.
	// What the handler returns is dropped.
	ErrTimeout = session.ErrTimeout
	// ErrShutdown says that the worker's drain timeout has passed. A result still
	// counts. After an error the task runs elsewhere, and uses no attempt.
	ErrShutdown = session.ErrShutdown
	// ErrLeaseLost says that the worker is cut off, and that the task is about to
	// be given to another. The outcome counts only if it arrives before that.
	ErrLeaseLost = session.ErrLeaseLost
)

// ErrSnoozed matches the errors of [Snooze], so that middleware can tell them from failures.
var ErrSnoozed = errors.New("the task is snoozed")

// Permanent marks err so that it fails the task even if attempts are left. It
// may be wrapped further. Permanent(nil) is nil.
func Permanent(err error) error {
	if err == nil {
		return nil
	}
	return &permanentError{err}
}

// Snooze returns an error that makes the task run again after d, which is kept
// between zero and [schema.MaxDelay]. It uses no attempt, and may be wrapped.
func Snooze(d time.Duration) error {
	return &snoozeError{min(max(d, 0), schema.MaxDelay)}
}

type permanentError struct{ error }

func (e *permanentError) Unwrap() error { return e.error }

type snoozeError struct{ delay time.Duration }

func (e *snoozeError) Error() string { return fmt.Sprintf("snoozed for %v", e.delay) }
func (e *snoozeError) Unwrap() error { return ErrSnoozed }

// A faultError is a failure that the worker found itself. Only such an error
// keeps its code on the wire: the timeout of a task that a handler awaited, say,
// is not a timeout of the handler's own.
type faultError struct{ cause *schema.Error }

func (e *faultError) Error() string { return e.cause.Error() }
func (e *faultError) Unwrap() error { return e.cause }

// faultf returns a failure that no further attempt would fix.
func faultf(code schema.Code, format string, args ...any) error {
	return Permanent(&faultError{schema.Errorf(code, format, args...)})
}
