package store

import (
	"context"
	"sync"

	"github.com/taskweir/taskweir/internal/record"
)

// locks makes this coordinator's updates of one record run one at a time. That only saves retries:
// compare-and-set is what makes updates correct.
type locks struct {
	mu sync.Mutex
	// held maps a name to a channel that is closed on its release.
	held map[record.Name]chan struct{}
}

// acquire takes all the names at once, so that callers cannot deadlock.
func (l *locks) acquire(ctx context.Context, names []record.Name) error {
	for {
		busy := l.tryAcquire(names)
		if busy == nil {
			return nil
		}
		select {
		case <-busy:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (l *locks) tryAcquire(names []record.Name) (busy chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, name := range names {
		if busy = l.held[name]; busy != nil {
			return busy
		}
	}
	if l.held == nil {
		l.held = map[record.Name]chan struct{}{}
	}
	released := make(chan struct{})
	for _, name := range names {
		l.held[name] = released
	}
	return nil
}

func (l *locks) release(names []record.Name) {
	if len(names) == 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	close(l.held[names[0]])
	for _, name := range names {
		delete(l.held, name)
	}
}
