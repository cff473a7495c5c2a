// Package loop has what the long-running loops of a coordinator share: an alarm
// to sleep on, a signal to shut down, and a log that knows which loops are stalled.
package loop

import (
	"context"
	"errors"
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
