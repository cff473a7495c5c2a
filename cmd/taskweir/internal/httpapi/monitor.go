package httpapi

import (
	"context"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/sync/singleflight"

	"github.com/taskweir/taskweir/internal/traceparent"
	"github.com/taskweir/taskweir/schema"
)

const (
	readyTimeout = 2 * time.Second
	// maxScrapes bounds the work that callers without a token can cause.
	maxScrapes = 4
)

// A Monitor answers /healthz, /readyz and /metrics for the parts of a process.
type Monitor struct {
	checks   []func(context.Context) error
	checking singleflight.Group
	registry *prometheus.Registry
	scrape   http.Handler
}

// NewMonitor returns a monitor of the process itself.
func NewMonitor() *Monitor {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return &Monitor{registry: registry, scrape: promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})}
}

// Check makes readiness depend on ready. Call it before a server runs.
func (m *Monitor) Check(ready func(context.Context) error) { m.checks = append(m.checks, ready) }

// Collect adds metrics.
func (m *Monitor) Collect(metrics prometheus.Collector) { m.registry.MustRegister(metrics) }

func (m *Monitor) route(mux *http.ServeMux) {
	mux.HandleFunc("GET /healthz", m.health)
	mux.HandleFunc("GET /readyz", m.ready)
	mux.Handle("GET /metrics", m.scrape)
}

type health struct {
	Status string `json:"status"`
}

func (*Monitor) health(w http.ResponseWriter, _ *http.Request) {
	reply(w, http.StatusOK, health{"ok"})
}

// ready lets the probes that come together share one check.
func (m *Monitor) ready(w http.ResponseWriter, r *http.Request) {
	_, err, _ := m.checking.Do("", func() (any, error) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), readyTimeout)
		defer cancel()
		return nil, m.check(ctx)
	})
	if err != nil {
		fail(w, schema.Errorf(schema.CodeUnavailable, "%v", err))
		return
	}
	m.health(w, r)
}

func (m *Monitor) check(ctx context.Context) error {
	for _, ready := range m.checks {
		if err := ready(ctx); err != nil {
			return err
		}
	}
	return nil
}

// RunMonitor is [Server.Run] for an address that serves the monitor alone.
func (s *Server) RunMonitor(ctx context.Context) error {
	mux := http.NewServeMux()
	s.monitor.route(mux)
	return s.serve(ctx, mux)
}

// continueTrace puts the tasks that a request submits in the caller's trace.
func continueTrace(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		next.ServeHTTP(w, r.WithContext(traceparent.With(r.Context(), r.Header.Get(schema.TraceparentHeader))))
	})
}
