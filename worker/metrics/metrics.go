// Package metrics gives a worker Prometheus metrics. It is a package of its own
// so that only the programs that want Prometheus link it.
//
//	prometheus.MustRegister(metrics.Instrument(w))
package metrics

import (
	"context"
	"encoding/json"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/taskweir/taskweir/internal/series"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/internal/ending"
)

var (
	catalog series.Catalog

	readyMetric       = catalog.Gauge("worker_ready", "1 if the worker has a session and is not draining.")
	concurrencyMetric = catalog.Gauge("worker_concurrency", "The most handlers that the worker runs at once.")
	runningMetric     = catalog.Gauge("worker_handlers_running", "Handlers that have not returned.", "type")
	stuckMetric       = catalog.Gauge("worker_handlers_stuck", "Handlers that were told to stop, and still hold their slots.", "type")
	attemptsMetric    = catalog.Counter("worker_attempts_total", "Calls of handlers that have ended.", "type", "outcome")
	durationMetric    = catalog.Histogram("worker_handler_seconds", "Time that calls of handlers took.", "type")
)

// Instrument adds a middleware to w that measures its handlers, and returns the
// metrics that docs/observability.md lists. Call it once for each worker. To put
// several workers in one registry, see [prometheus.WrapRegistererWith].
func Instrument(w *worker.Worker) prometheus.Collector {
	m := &meter{types: map[string]*typeMeter{}}
	w.UseOutside(m.measure)
	return catalog.Collector(func(out series.Sink) {
		out.Flag(readyMetric, w.Ready() == nil)
		out.Int(concurrencyMetric, w.Concurrency())
		m.report(out, w.Stuck())
		reportHosts(out, w.HostStats())
	})
}

// A meter has an entry for each type that has run, and a worker has few types.
type meter struct {
	mu    sync.Mutex // guards the entries too
	types map[string]*typeMeter
}

type typeMeter struct {
	running int
	endings [len(ending.All)]int
	took    series.Histogram
}

func (m *meter) measure(next worker.Handler) worker.Handler {
	return func(ctx context.Context, task *worker.Task) (json.RawMessage, error) {
		t, started, how := m.begin(task.Type), time.Now(), ending.Panicked
		defer func() { m.end(t, how, time.Since(started)) }()
		result, err := next(ctx, task)
		how = ending.Of(ctx, err)
		return result, err
	}
}

func (m *meter) begin(typ string) *typeMeter {
	m.mu.Lock()
	defer m.mu.Unlock()
	t := m.types[typ]
	if t == nil {
		t = new(typeMeter)
		m.types[typ] = t
	}
	t.running++
	return t
}

func (m *meter) end(t *typeMeter, how ending.Ending, took time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	t.running--
	t.endings[slices.Index(ending.All[:], how)]++
	t.took.Observe(took)
}

func (m *meter) report(out series.Sink, stuck map[string]int) {
	for typ, t := range m.snapshot() {
		out.Int(runningMetric, t.running, typ)
		out.Int(stuckMetric, stuck[typ], typ)
		for i, how := range ending.All {
			out.Int(attemptsMetric, t.endings[i], typ, string(how))
		}
		out.Histogram(durationMetric, &t.took, typ)
	}
}

func (m *meter) snapshot() map[string]typeMeter {
	m.mu.Lock()
	defer m.mu.Unlock()
	types := make(map[string]typeMeter, len(m.types))
	for typ, t := range m.types {
		types[typ] = *t
	}
	return types
}
