// Package loop has what the long-running loops of a coordinator share: an alarm
// to sleep on, a signal to shut down, and a log that does not repeat itself.
package loop

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"
)

// Sleep waits until d has passed or ctx has ended.
func Sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

// ErrStopping ends the requests that are waiting when a coordinator shuts down.
var ErrStopping = errors.New("this coordinator is stopping")

// A Shutdown is closed when the coordinator begins to stop.
type Shutdown <-chan struct{}

// Poll calls look until it is done or fails. It is for a request that waits for
// work which is under way at any replica, so it gives up at the shutdown.
func (s Shutdown) Poll(ctx context.Context, look func() (done bool, err error)) error {
	for wait := time.Millisecond; ; wait = min(2*wait, 50*time.Millisecond) {
		if done, err := look(); done || err != nil {
			return err
		}
		select {
		case <-time.After(wait):
		case <-s:
			return ErrStopping
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// repeatAfter keeps an outage from flooding the log.
const repeatAfter = 5 * time.Second

// A Logger reports trouble that the coordinator will get over by itself.
type Logger struct {
	*slog.Logger

	mu   sync.Mutex
	last map[string]time.Time // by message, of which there are few
}

// Trouble logs err, unless it is nil or the same message was logged just now.
func (l *Logger) Trouble(message string, err error) {
	if err == nil || errors.Is(err, context.Canceled) {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.last[message]) < repeatAfter {
		return
	}
	if l.last == nil {
		l.last = map[string]time.Time{}
	}
	l.last[message] = time.Now()
	l.Warn(message, "error", err)
}
