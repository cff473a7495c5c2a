package worker

import (
	"slices"

	"github.com/taskweir/taskweir/worker/internal/inside"
)

// UseOutside is [Worker.Use] for middleware that always runs in the worker's own
// process, such as middleware that keeps metrics. For an [Isolated] handler it
// wraps the call of the host, and so sees the host's crashes too.
func (w *Worker) UseOutside(middleware Middleware) {
	if inside.Host != nil {
		return
	}
	w.Use(middleware)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.outside = append(w.outside, middleware)
	w.toHost = runInHost
	for _, wrap := range slices.Backward(w.outside) {
		w.toHost = wrap(w.toHost)
	}
}

func (w *Worker) isolatedHandler() Handler {
	w.mu.RLock()
	defer w.mu.RUnlock()
	if w.toHost == nil {
		return runInHost
	}
	return w.toHost
}
