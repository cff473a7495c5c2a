package worker

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/traceparent"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker/internal/hosts"
	"github.com/taskweir/taskweir/worker/internal/pace"
	"github.com/taskweir/taskweir/worker/internal/session"
)

// hostCodes are those that a host may give its errors, besides handler_error.
var hostCodes = []schema.Code{schema.CodePanic, schema.CodeTimeout, schema.CodeInvalidTask, schema.CodeTooLarge}

func (l *loop) newPool() *hosts.Pool {
	return hosts.New(hosts.Config{
		Conn: l.nc, Namespace: l.cfg.Namespace, Slots: l.cfg.Concurrency, Logger: l.cfg.Logger,
		Tally: &l.hostTally, Spec: l.hostSpec, Grace: killGrace,
		SetWarm: func(warm []protocol.Warm) {
			l.tell(func(m *session.Machine, now time.Time) { m.SetWarm(warm, now) })
		},
	})
}

// reserveHost waits for a host if the task needs one. It comes before the timeout
// starts, so that a slow set-up costs no attempt. It reports false if the task must go
// back, because the wait has outlasted its turn under a rate.
func (e *execution) reserveHost() bool {
	spec := e.loop.hostSpec(e.task.Type)
	if spec == nil || e.relay != nil {
		return true
	}
	if spec.Self {
		e.handler = e.loop.isolatedHandler() // the other middleware runs in the host, beside the handler
	}
	arrived := time.Now()
	reserved := e.loop.pool.Reserve(e.ctx, e.task.Type, e.task.Env, e.task.Job)
	e.reserved.Store(reserved)
	return !reserved.HasHost() || e.awaitTurn(arrived)
}

func (e *execution) awaitTurn(arrived time.Time) bool {
	var rate schema.Rate
	if rate.UnmarshalText([]byte(e.attempt.Task.Rate)) != nil || rate.Count == 0 {
		return true
	}
	start, ok := e.loop.pacer.Plan(pace.Task{ID: e.task.ID, Type: e.task.Type, Rate: rate, Arrived: arrived}, time.Now())
	if ok {
		select {
		case <-time.After(time.Until(start)):
		case <-e.ctx.Done():
		}
	}
	return ok
}

func (e *execution) releaseHost() {
	if unused := e.reserved.Swap(nil); unused != nil {
		unused.Release()
	}
}

// runInHost is the handler of the types that hosts run.
func runInHost(ctx context.Context, task *Task) (json.RawMessage, error) {
	e := executionFrom(ctx)
	if e == nil || e.relay != nil {
		return nil, fmt.Errorf("type %q runs in hosts, which need the context that the worker gave the task", task.Type)
	}
	reserved := e.reserved.Swap(nil)
	if reserved != nil && !reserved.Suits(task.Type, task.Env) { // a middleware has changed the task
		reserved.Release()
		reserved = nil
	}
	if reserved == nil {
		reserved = e.loop.pool.Reserve(ctx, task.Type, task.Env, task.Job)
	}
	command := hosts.Command{
		ID: task.ID, Type: task.Type, Args: task.Args, Attempt: task.Attempt, MaxAttempts: task.MaxAttempts,
		Key: task.Key, Job: task.Job, Env: task.Env, Needs: task.Needs, Traceparent: traceparent.From(ctx),
	}
	if deadline, ok := ctx.Deadline(); ok {
		command.TimeoutMillis = max(time.Until(deadline).Milliseconds(), 0) + 1
	}
	e.noteKillable()
	outcome, err := reserved.Run(ctx, command, e.reportProgress)
	failed := err != nil || outcome.Error != nil
	switch {
	case failed && reserved.Signaled() && endsWithWorker(ctx):
		return nil, ErrShutdown
	case err != nil:
		return nil, hostError(err)
	}
	return outcome.Result, errorOf(outcome)
}

func hostError(err error) error {
	if refusal, ok := errors.AsType[*hosts.RefusalError](err); ok {
		return fmt.Errorf("%w: %w", Snooze(refusal.Delay), refusal)
	}
	if errors.Is(err, hosts.ErrLineTooLong) {
		return faultf(schema.CodeTooLarge, "%v", err)
	}
	return err
}

// errorOf is the inverse of [outcomeOf]: it turns an outcome back into an error.
func errorOf(outcome protocol.Outcome) error {
	switch cause := outcome.Error; {
	case cause != nil:
		if !slices.Contains(hostCodes, cause.Code) {
			cause.Code = schema.CodeHandlerError
		}
		if outcome.Permanent {
			return Permanent(&faultError{cause})
		}
		return &faultError{cause}
	case outcome.Again != nil:
		return Snooze(time.Duration(*outcome.Again))
	}
	return nil
}
