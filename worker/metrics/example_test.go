package metrics_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/internal/example"
	"github.com/taskweir/taskweir/worker/metrics"
)

func ExampleInstrument() {
	nc, stop := example.Serve()
	defer stop()

	w := example.Must(worker.New(nc, worker.Config{}))
	prometheus.MustRegister(metrics.Instrument(w))

	square := schema.Define[int, int]("square")
	worker.Handle(w, square, func(_ context.Context, n int) (int, error) { return n * n, nil })
	defer example.Background(w.Run)()

	ctx := context.Background()
	c := example.Must(client.New(nc, client.Config{}))
	defer c.Close()
	example.Must(example.Must(client.Submit(ctx, c, square, 7)).Wait(ctx))

	// A program serves this handler for Prometheus to read.
	page := httptest.NewRecorder()
	promhttp.Handler().ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	for line := range strings.Lines(page.Body.String()) {
		if strings.Contains(line, `outcome="completed"`) {
			fmt.Print(line)
		}
	}
	// Output: taskweir_worker_attempts_total{outcome="completed",type="square"} 1
}
