package loop

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/taskweir/taskweir/schema"
)

// A Part is a loop that reports whether it makes progress.
type Part struct {
	Name string
	// Stalled says what does not happen while the part fails, and Recovered that it works again.
	Stalled, Recovered string
	// Vital says that accepted tasks cannot go on without the part.
	Vital bool
}

// The parts of a coordinator.
var (
	Streams    = Part{"streams", "the streams in JetStream cannot be used", "the streams are in order again", true}
	Intake     = Part{"intake", "submitted tasks are not read", "submitted tasks are read again", true}
	Admission  = Part{"admission", "submitted tasks are not admitted", "tasks are admitted again", true}
	Heartbeats = Part{"heartbeats", "workers cannot renew their leases", "workers renew their leases again", true}
	Throttle   = Part{"throttle", "no task starts until the throttle is restored", "the throttle is restored", true}
	Queue      = Part{"queue", "new tasks are not queued", "new tasks are queued again", true}
	Delivery   = Part{"delivery", "tasks do not reach their workers", "tasks reach their workers again", true}
	Outcomes   = Part{"outcomes", "outcomes are not stored", "outcomes are stored again", true}
	Storage    = Part{"storage", "new tasks are refused", "storage has room again", false}
	Sweep      = Part{"sweep", "crashes are not repaired and finished tasks are not removed", "the sweep works again", false}
	Schedules  = Part{"schedules", "schedules do not submit their tasks", "schedules submit their tasks again", false}

	// Parts lists them all, those whose failures explain the others first.
	Parts = []Part{Streams, Throttle, Heartbeats, Outcomes, Intake, Admission, Queue, Delivery, Storage, Sweep, Schedules}
)

// A Cause is an error that can be shown to anyone. Other errors may name addresses,
// so they are only logged.
type Cause struct {
	// Code is a stable name such as "redis_full". There are few, as it labels a metric.
	Code string
	// Message says what is wrong and, if possible, what to do about it.
	Message string
	// Err, which may be nil, has the details.
	Err error
}

func (c *Cause) Error() string {
	if c.Err == nil {
		return c.Message
	}
	return c.Message + ": " + c.Err.Error()
}

func (c *Cause) Unwrap() error { return c.Err }

const (
	// grace is how long a part may fail before it counts as stalled. It covers an election.
	grace = 2 * time.Second
	// lapse ends a stall that is no longer reported, as when the work has gone to another replica.
	lapse = 20 * time.Second
	// A message is logged again only after it has not come up for quiet, or else after remind.
	quiet, remind = time.Minute, 15 * time.Minute
)

// A Logger logs trouble without repeating itself, and knows which parts are stalled.
// It is safe for concurrent use.
type Logger struct {
	*slog.Logger

	mu       sync.Mutex
	failures map[Part]*failure
	messages map[string]struct{ seen, logged time.Time } // there are few
}

// A failure is a run of errors in one part.
type failure struct {
	cause       Cause
	first, last time.Time
	logged      bool
}

// stalled reports whether the tries have failed for longer than grace. One failure is no stall,
// however long ago it was.
func (f *failure) stalled() bool { return f.last.Sub(f.first) > grace }

func (f *failure) describe(part Part) schema.Stall {
	return schema.Stall{
		Part: part.Name, Cause: f.cause.Code, Message: part.Stalled + ": " + f.cause.Message, Since: f.first.UTC(), Vital: part.Vital,
	}
}

// Trouble logs err, unless it is nil or the same message was logged not long ago.
func (l *Logger) Trouble(message string, err error) {
	if err == nil || errors.Is(err, context.Canceled) {
		return
	}
	l.mu.Lock()
	isNew := l.isNew(message, false)
	l.mu.Unlock()
	if isNew {
		l.Warn(message, "error", err)
	}
}

// isNew notes that a message has come up, and reports whether to log it.
func (l *Logger) isNew(message string, force bool) bool {
	now, m := time.Now(), l.messages[message]
	isNew := force || now.Sub(m.seen) >= quiet || now.Sub(m.logged) > remind
	if isNew {
		m.logged = now
	}
	m.seen = now
	if l.messages == nil {
		l.messages = map[string]struct{ seen, logged time.Time }{}
	}
	l.messages[message] = m
	return isNew
}

// Report says how the latest try of a part went. A part that fails must keep trying and
// reporting. The log gets one line for each cause, and one when the part recovers.
func (l *Logger) Report(part Part, err error) {
	switch {
	case errors.Is(err, context.Canceled):
	case err == nil:
		if l.noteSuccess(part) {
			l.Info(part.Recovered)
		}
	case l.noteFailure(part, err):
		l.Warn(part.Stalled, "error", err)
	}
}

// noteSuccess ends a part's failure, and reports whether the log knows of that failure.
func (l *Logger) noteSuccess(part Part) (logged bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	f := l.failures[part]
	if f == nil {
		return false
	}
	delete(l.failures, part)
	if f.stalled() && (part == Streams || part == Throttle) {
		// The other parts need these two. One that has no work would never report that it works
		// again, so each must fail anew to count as stalled.
		for other, explained := range l.failures {
			if other != Streams && other != Throttle && other != Storage {
				explained.first = explained.last
			}
		}
	}
	return f.logged
}

// noteFailure reports whether the failure is to be logged.
func (l *Logger) noteFailure(part Part, err error) (isNew bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	f, now := l.failing(part), time.Now()
	if f == nil {
		if l.failures == nil {
			l.failures = map[Part]*failure{}
		}
		f = &failure{first: now}
		l.failures[part] = f
	}
	f.last, f.cause = now, Cause{Code: "error", Message: "the coordinator's log has the error"}
	if cause, ok := errors.AsType[*Cause](err); ok {
		f.cause = *cause
	}
	// A stall is logged even if it repeats a recent one, or the last line would say that all is well.
	isNew = l.isNew(part.Name+" "+f.cause.Code, f.stalled() && !f.logged)
	f.logged = f.logged || isNew
	return isNew
}

// failing returns a part's failure, unless it has none or that has lapsed.
func (l *Logger) failing(part Part) *failure {
	if f := l.failures[part]; f != nil && time.Since(f.last) <= lapse {
		return f
	}
	return nil
}

// Stalls returns the parts that have been failing for more than a moment, in the order of [Parts].
func (l *Logger) Stalls() (stalls []schema.Stall) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, part := range Parts {
		if f := l.failing(part); f != nil && f.stalled() {
			stalls = append(stalls, f.describe(part))
		}
	}
	return stalls
}

// Failing reports whether the latest try of a part has failed, and why.
func (l *Logger) Failing(part Part) (stall schema.Stall, failing bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if f := l.failing(part); f != nil {
		return f.describe(part), true
	}
	return stall, false
}

// Blocker returns the first stall that keeps accepted tasks from going on, if there is one.
func (l *Logger) Blocker() (schema.Stall, bool) {
	for _, stall := range l.Stalls() {
		if stall.Vital {
			return stall, true
		}
	}
	return schema.Stall{}, false
}
