package worker

import (
	"context"
	"time"

	"github.com/taskweir/taskweir/worker/internal/session"
)

// ownSignalWait is how much later than its children a worker may get a signal that
// is meant for all of them.
const ownSignalWait = 2 * time.Second

// endsWithWorker is for an attempt whose process was signaled to stop by someone
// else. systemd, for one, stops a service by signaling all its processes at once. If the
// worker is stopping too, the attempt's context ends with ErrShutdown, so that its
// failure costs the task nothing.
func endsWithWorker(ctx context.Context) bool {
	e := executionFrom(ctx)
	if e == nil || e.relay != nil || e.signaled.Swap(true) {
		return false
	}
	select {
	case <-e.loop.stopping:
		e.loop.tell((*session.Machine).Drain) // before the outcome, or the task could come back here
		e.attempt.Cancel(ErrShutdown)
		return true
	case <-time.After(ownSignalWait):
	case <-ctx.Done():
	}
	return false
}
