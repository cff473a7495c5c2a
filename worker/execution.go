package worker

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/taskweir/taskweir/internal/attempt"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/traceparent"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker/internal/hosts"
	"github.com/taskweir/taskweir/worker/internal/session"
	"github.com/taskweir/taskweir/worker/internal/step"
)

// An execution is one call of a handler.
type execution struct {
	loop    *loop
	attempt *session.Attempt
	task    Task
	handler Handler
	step    step.Exchange
	ctx     context.Context

	reserved atomic.Pointer[hosts.Reservation] // until the handler takes it
	relay    *relay                            // set inside a host
	signaled atomic.Bool                       // see endsWithWorker
}

type executionKey struct{}

func executionFrom(ctx context.Context) *execution {
	e, _ := ctx.Value(executionKey{}).(*execution)
	return e
}

func (l *loop) start(attempts []*session.Attempt) {
	handler, executions := l.handler(), make([]*execution, len(attempts))
	for i, a := range attempts {
		executions[i] = l.newExecution(a, handler)
	}
	l.launcher.add(executions)
}

func (l *loop) newExecution(a *session.Attempt, handler Handler) *execution {
	t := &a.Task
	e := &execution{loop: l, attempt: a, handler: handler, task: Task{
		ID: t.ID, Type: t.Type, Args: t.Args, Attempt: t.Attempt, MaxAttempts: t.MaxAttempts, Key: t.Key, Job: t.Job, Env: t.Env,
		Needs: t.Needs,
	}}
	e.step.Flow = t.Flow
	if len(t.Args) == 0 {
		e.task.Args = []byte("null")
	}
	e.ctx, a.Cancel = context.WithCancelCause(l.values)
	return e
}

func (e *execution) run() {
	defer e.attempt.Cancel(nil)
	if !e.reserveHost() {
		e.finish(e.ctx, protocol.Outcome{Again: new(schema.Duration)})
		return
	}
	ctx := attempt.With(traceparent.With(e.ctx, e.attempt.Task.Traceparent), attempt.Info{ID: e.task.ID, Attempt: e.task.Attempt})
	ctx = step.With(context.WithValue(ctx, executionKey{}, e), &e.step)
	if timeout := e.timeout(); timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, timeout, ErrTimeout)
		defer cancel()
		stop := context.AfterFunc(ctx, func() { e.reportTimeout(ctx) })
		defer stop()
	}

	// The outcome is delivered by a deferred call, as nothing else runs after
	// runtime.Goexit. Building it runs the user's Error methods, which can panic too.
	var outcome protocol.Outcome
	returned, began := false, time.Now()
	defer func() {
		e.attempt.Took = time.Since(began)
		if !returned {
			outcome = outcomeOf(nil, e.crash(recover()), context.Cause(ctx))
		}
		e.finish(ctx, withMove(outcome, &e.step))
	}()
	task := e.task // the handler may change it
	result, err := e.handler(ctx, &task)
	outcome = outcomeOf(result, err, context.Cause(ctx))
	returned = true
}

// crash must be called while the goroutine unwinds, for the stack to show where.
func (e *execution) crash(recovered any) error {
	cause := &schema.Error{Code: schema.CodePanic, Message: "the handler called runtime.Goexit", Stack: string(debug.Stack())}
	if recovered != nil {
		cause.Message = fmt.Sprintf("%.10000s", fmt.Sprint(recovered))
	}
	e.loop.cfg.Logger.Error("a handler panicked", "id", e.task.ID, "type", e.task.Type, "panic", cause.Message, "stack", cause.Stack)
	return &faultError{cause}
}

func (e *execution) finish(ctx context.Context, outcome protocol.Outcome) {
	if timedOut(ctx) {
		// The handler can be quicker to return than reportTimeout is to run.
		outcome = protocol.Outcome{Error: e.timeoutError()}
	}
	if outcome.Error != nil {
		e.loop.cfg.Logger.Debug("an attempt failed", "id", e.task.ID, "type", e.task.Type, "attempt", e.task.Attempt, "error", outcome.Error)
	}
	if e.relay != nil {
		e.relay.done(outcome)
		return
	}
	e.releaseHost()
	e.loop.note(func(m *session.Machine, now time.Time) { m.Returned(e.attempt, outcome, now) })
	e.loop.launcher.ended()
}

func (e *execution) reportProgress(progress []byte) {
	if e.relay != nil {
		e.relay.report(progress)
		return
	}
	e.loop.tell(func(m *session.Machine, _ time.Time) { m.Progressed(e.attempt, progress) })
}

// noteKillable says that the attempt runs a process. It does nothing outside a handler.
func (e *execution) noteKillable() {
	if e != nil {
		e.attempt.Killable.Store(true)
	}
}

func (e *execution) reportTimeout(ctx context.Context) {
	if timedOut(ctx) && e.relay == nil {
		e.loop.tell(func(m *session.Machine, now time.Time) { m.TimedOut(e.attempt, e.timeoutError(), now) })
	}
}

func (e *execution) timeout() time.Duration {
	return time.Duration(e.attempt.Task.TimeoutMillis) * time.Millisecond
}

func (e *execution) timeoutError() *schema.Error {
	return schema.Errorf(schema.CodeTimeout, "the attempt ran past its timeout of %v", e.timeout())
}

func timedOut(ctx context.Context) bool { return errors.Is(context.Cause(ctx), ErrTimeout) }
