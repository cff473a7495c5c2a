package record

import (
	"errors"
	"fmt"

	"github.com/taskweir/taskweir/schema"
)

// A formatError is the error of a record that a later release wrote. It is the record's format.
type formatError byte

func (e formatError) Error() string {
	return fmt.Sprintf("the record has format %d, and this version of Taskweir reads up to %d", byte(e), Format)
}

// A Fault says why a stored record cannot be decoded.
type Fault struct {
	Message string
	// TooNew says that the record has a newer format. Otherwise it is malformed.
	TooNew bool
}

// StandIn returns what takes the place of a record that cannot be decoded. Its origin is before
// that of every submission, so no ticket, group or graph takes it for its own.
//
// Under the name of an id, a malformed record stands as a refused task. So whoever waits for it
// learns the cause, and can delete it. Any other stand-in holds no task.
func StandIn(name Name, cause error) *Record {
	_, tooNew := errors.AsType[formatError](cause)
	r := &Record{Kind: Refused, ID: name.id(), Tasks: make([]Task, 1), Unreadable: &Fault{cause.Error(), tooNew}}
	if tooNew || r.Name() != name {
		r.Tasks[0].State = Vacant
		return r
	}
	r.Refuse(0, schema.Errorf(schema.CodeInvalidTask, "what is stored under this id cannot be read (%v); delete the task to use its id again", cause))
	return r
}

// TooNew reports whether r, which may be nil, stands in for a record of a newer format. Such a
// record must be left as it is.
func (r *Record) TooNew() bool { return r != nil && r.Unreadable != nil && r.Unreadable.TooNew }
