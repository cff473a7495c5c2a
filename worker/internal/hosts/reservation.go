package hosts

import (
	"context"
	"errors"
	"time"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker/host"
	"github.com/taskweir/taskweir/worker/internal/pool"
)

// unsentDelay is the wait of a task whose host had died before it was sent.
const unsentDelay = 250 * time.Millisecond

// A Reservation is a host that is held for one task, or the reason why there is
// none. End it by one call of Run or of Release.
type Reservation struct {
	pool       *Pool
	request    pool.Request
	answered   chan struct{}
	supervisor *supervisor
	used       *child // set by Run
}

// A RefusalError says that a task got no host, and when to try again.
type RefusalError struct {
	Cause error
	Delay time.Duration
}

func (e *RefusalError) Error() string { return e.Cause.Error() }

// Reserve waits for a host, or for ctx to end.
func (p *Pool) Reserve(ctx context.Context, typ, env, job string) *Reservation {
	r := &Reservation{pool: p, answered: make(chan struct{})}
	r.request = pool.Request{Key: pool.Key{Type: typ, Env: env}, Job: job, Rules: p.cfg.Spec(typ).rules(env)}
	p.tell(func(m *pool.Machine, _ time.Time) {
		p.waiting[&r.request] = r
		m.Request(&r.request)
	})
	r.await(ctx)
	return r
}

func (r *Reservation) await(ctx context.Context) {
	select {
	case <-r.answered:
	case <-ctx.Done():
	}
}

// HasHost reports whether a host is ready for the task.
func (r *Reservation) HasHost() bool {
	select {
	case <-r.answered:
		return r.request.Err == nil
	default:
		return false
	}
}

// Suits reports whether the reservation is for a type and an environment.
func (r *Reservation) Suits(typ, env string) bool {
	return r.request.Key == pool.Key{Type: typ, Env: env}
}

// Release gives the host back unused.
func (r *Reservation) Release() {
	r.pool.tell(func(m *pool.Machine, _ time.Time) {
		delete(r.pool.waiting, &r.request)
		m.Withdraw(&r.request)
	})
}

// Signaled reports whether the host that ran the task was signaled to stop.
func (r *Reservation) Signaled() bool {
	return r.used != nil && r.used.process.Signaled()
}

// Run has the host run a task, and gives it back.
func (r *Reservation) Run(ctx context.Context, command Command, report func(progress []byte)) (protocol.Outcome, error) {
	switch r.await(ctx); {
	case ctx.Err() != nil:
		r.Release()
		return protocol.Outcome{}, context.Cause(ctx)
	case r.request.Err != nil:
		return protocol.Outcome{}, &RefusalError{r.request.Err, r.request.Delay}
	}
	t := r.supervisor
	r.used = t.child
	call := &call{command: command, report: report, retireWhenIdle: func() {
		r.pool.tell(func(*pool.Machine, time.Time) { t.host.RetireWhenIdle(host.CauseStopped) })
	}}
	outcome, err := t.child.run(ctx, call, r.pool.cfg.Grace)
	// A task that was told to stop has failed only if that was for its timeout.
	failed := errors.Is(ctx.Err(), context.DeadlineExceeded) || ctx.Err() == nil && outcome.Error != nil
	t.measure()
	r.pool.tell(func(m *pool.Machine, now time.Time) {
		if err != nil {
			t.host.RetireWhenIdle(host.CauseCrashed)
		}
		m.Served(&r.request, failed, now)
	})
	switch {
	case err != nil && ctx.Err() != nil:
		return outcome, context.Cause(ctx)
	case err != nil && call.unsent:
		return protocol.Outcome{Again: new(schema.Duration(unsentDelay))}, nil
	}
	return outcome, err
}
