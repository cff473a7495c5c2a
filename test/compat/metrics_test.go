package compat

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/metrics"
)

const metricNames baseline = "testdata/metrics.txt"

// Only a sample shows the type of a metric, so the test gives every metric one: it
// sets limits, runs a task, and leaves another task waiting without a worker.
func TestMetrics(t *testing.T) {
	t.Parallel()
	server, logger := testbed.NATS(t), testbed.Logger(t)
	co, err := coordinator.New(t.Context(), server.Connect(t), coordinator.Config{
		MaxRunning: 2, MaxRunningType: map[string]int{"handled": 1}, Logger: logger,
		Storage: broker.Config{MaxBytes: 64 << 10},
	})
	check(t, err)
	testbed.Background(t, "coordinator", co.Run)

	w, err := worker.New(server.Connect(t), worker.Config{Logger: logger})
	check(t, err)
	check(t, w.Register("handled", func(context.Context, *worker.Task) (json.RawMessage, error) { return nil, nil }))
	workerMetrics := metrics.Instrument(w)
	testbed.Background(t, "worker", w.Run)

	c, err := client.New(server.Connect(t), client.Config{RetryFor: testbed.Patience})
	check(t, err)
	t.Cleanup(c.Close)
	large := json.RawMessage(strconv.Quote(strings.Repeat("x", 100<<10))) // fills the storage, so that a part stalls
	_, err = c.Publish(t.Context(), schema.Submission{Type: "handled"}, schema.Submission{Type: "unhandled", Args: large})
	check(t, err)

	metricNames.hold(t, slices.Concat(describeMetrics(t, "coordinator", co.Collector()), describeMetrics(t, "worker", workerMetrics)))
}

// describeMetrics waits until each metric of the collector has a sample, and returns
// lines such as "worker taskweir_worker_attempts_total{outcome,type} counter".
func describeMetrics(t *testing.T, owner string, collector prometheus.Collector) (lines []string) {
	registry, declared := prometheus.NewPedanticRegistry(), countDeclared(collector)
	check(t, registry.Register(collector))
	testbed.Eventually(t, fmt.Sprintf("a sample of each of the %s's %d metrics", owner, declared), func() bool {
		families, err := registry.Gather()
		check(t, err)
		lines = nil
		for _, family := range families {
			var labels []string
			for _, label := range family.GetMetric()[0].GetLabel() {
				labels = append(labels, label.GetName())
			}
			kind := strings.ToLower(family.GetType().String())
			lines = append(lines, fmt.Sprintf("%s %s{%s} %s", owner, family.GetName(), strings.Join(labels, ","), kind))
		}
		return len(lines) == declared
	})
	return lines
}

func countDeclared(collector prometheus.Collector) (n int) {
	descriptions := make(chan *prometheus.Desc)
	go func() {
		defer close(descriptions)
		collector.Describe(descriptions)
	}()
	for range descriptions {
		n++
	}
	return n
}
