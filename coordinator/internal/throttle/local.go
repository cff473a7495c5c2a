package throttle

import (
	"context"
	"maps"
	"sync"
	"time"
)

// Local is the [Throttle] of a single process.
type Local struct {
	now func() time.Time

	mu    sync.Mutex
	state *state // nil before the first Reset
	stale bool
	locks map[string]lock
}

type lock struct {
	owner  string
	expiry Stamp
}

// NewLocal returns a throttle that is stale until its first Reset. It reads the
// time from now, or from [time.Now] if that is nil.
func NewLocal(now func() time.Time) *Local {
	if now == nil {
		now = time.Now
	}
	return &Local{now: now, stale: true, locks: map[string]lock{}}
}

func (l *Local) stamp() Stamp { return Stamp(l.now().UnixMicro()) }

// Step implements [Throttle].
func (l *Local) Step(_ context.Context, step Step) (Result, error) {
	if err := step.validate(l.now()); err != nil {
		return Result{}, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stale || step.Epoch > l.state.epoch {
		l.stale = true
		return Result{}, ErrStale
	}
	return l.state.step(step, l.stamp()), nil
}

// Reset implements [Throttle].
func (l *Local) Reset(_ context.Context, reset Reset) error {
	if err := reset.validate(); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.state == nil || reset.Epoch > l.state.epoch {
		l.state, l.stale = newState(reset, l.stamp()), false
	}
	return nil
}

// Inspect implements [Throttle].
func (l *Local) Inspect(_ context.Context, tickets []string) ([][]Lease, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stale {
		return nil, ErrStale
	}
	leases := make([][]Lease, len(tickets))
	for i, name := range tickets {
		if t := l.state.tickets[name]; t != nil {
			for _, held := range t.leases {
				leases[i] = append(leases[i], held.describe())
			}
			sortLeases(leases[i])
		}
	}
	return leases, nil
}

// Leases implements [Throttle].
func (l *Local) Leases(_ context.Context, session string) ([]Lease, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stale {
		return nil, ErrStale
	}
	var leases []Lease
	if w := l.state.sessions[session]; w != nil {
		for _, b := range w.batches {
			for _, held := range b.leases {
				leases = append(leases, held.describe())
			}
		}
	}
	return sortLeases(leases), nil
}

// Stats implements [Throttle].
func (l *Local) Stats(context.Context) (Stats, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stale {
		return Stats{}, ErrStale
	}
	return l.state.stats(l.stamp()), nil
}

// Explain implements [Throttle].
func (l *Local) Explain(_ context.Context, ticket string) (Reason, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stale {
		return "", ErrStale
	}
	return l.state.explain(ticket, l.stamp()), nil
}

// TryLock implements [Throttle].
func (l *Local) TryLock(_ context.Context, name, owner string, ttl time.Duration) (bool, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.stamp()
	maps.DeleteFunc(l.locks, func(_ string, c lock) bool { return c.expiry <= now })
	if c, ok := l.locks[name]; ok && c.owner != owner {
		return false, nil
	}
	if ttl.Microseconds() <= 0 {
		delete(l.locks, name)
		return false, nil
	}
	l.locks[name] = lock{owner, now + Stamp(ttl.Microseconds())}
	return true, nil
}

// LockOwner implements [Throttle].
func (l *Local) LockOwner(_ context.Context, name string) (string, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if c := l.locks[name]; c.expiry > l.stamp() {
		return c.owner, nil
	}
	return "", nil
}

// UseFormat implements [Throttle]. No other process shares the state, so it has only one format.
func (l *Local) UseFormat(int) {}

// Close implements [Throttle]. There is nothing to free.
func (l *Local) Close() error { return nil }
