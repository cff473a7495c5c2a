package roster

import (
	"context"
	"slices"
	"sync"
	"time"
)

// stuckFreshFor spares a reading of the whole roster to each request for a waiting task.
const stuckFreshFor = 500 * time.Millisecond

type stuckCache struct {
	mu       sync.Mutex
	sessions []Entry
	at       time.Time
}

// WithStuck returns the sessions that have stuck handlers, or had a moment ago.
func (r *Roster) WithStuck(ctx context.Context) ([]Entry, error) {
	cache := &r.stuck
	cache.mu.Lock()
	defer cache.mu.Unlock()
	if time.Since(cache.at) < stuckFreshFor {
		return cache.sessions, nil
	}
	sessions, err := r.List(ctx)
	if err != nil {
		return nil, err
	}
	cache.sessions = slices.DeleteFunc(sessions, func(e Entry) bool { return len(e.Value.Stuck) == 0 })
	cache.at = time.Now()
	return cache.sessions, nil
}
