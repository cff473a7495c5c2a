// Package metrics counts what a replica does, and reports that and the state of the
// namespace to Prometheus.
package metrics

import (
	"context"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/dispatch"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/internal/series"
	"github.com/taskweir/taskweir/schema"
)

// scrapeTimeout is well within the 10 seconds that Prometheus waits by default.
const scrapeTimeout = 5 * time.Second

var catalog series.Catalog

// Metrics of this replica's own work.
var (
	readyMetric      = catalog.Gauge("coordinator_ready", "1 if this replica reaches NATS and Redis and its dispatch loop runs.")
	stalledMetric    = catalog.Gauge("coordinator_stalled", "1 for each part of this replica that keeps failing; absent otherwise.", "part", "cause")
	finishedMetric   = catalog.Counter("tasks_finished_total", "Tasks that reached a final state.", "type", "state")
	failuresMetric   = catalog.Counter("attempts_failed_total", "Attempts that failed, whether or not another follows.", "type", "code")
	waitMetric       = catalog.Histogram("task_wait_seconds", "Time from when an attempt was queued until it got a slot.", "type")
	runMetric        = catalog.Histogram("task_run_seconds", "Time from when an attempt got a slot until its outcome arrived.", "type")
	unreadableMetric = catalog.Counter("unreadable_messages_total", "Stored messages that were skipped as malformed, missing or too new.", "kind")
	leasesLostMetric = catalog.Counter("leases_lost_total", "Leases that were taken from workers that went silent.")
)

// Metrics of the whole namespace.
var (
	queuedMetric       = catalog.Gauge("tasks_queued", "Tasks that are due and wait for a slot.", "type")
	scheduledMetric    = catalog.Gauge("tasks_scheduled", "Tasks that are delayed, asleep or in back-off.", "type")
	runningMetric      = catalog.Gauge("tasks_running", "Slots in use.", "type")
	workersMetric      = catalog.Gauge("type_workers", "Workers that handle the type.", "type")
	oldestMetric       = catalog.Gauge("oldest_queued_seconds", "How long the earliest submitted of the queued tasks has been queued.", "type")
	pausedMetric       = catalog.Gauge("type_paused", "1 if the type is paused.", "type")
	typeLimitMetric    = catalog.Gauge("type_running_limit", "The most tasks of the type that may run at once; absent without a limit.", "type")
	globalLimitMetric  = catalog.Gauge("global_running_limit", "The most tasks that may run at once; absent without a limit.")
	heldMetric         = catalog.Counter("held_back_seconds_total", "Time in which the type had queued tasks and none could start.", "type", "reason")
	globalHeldMetric   = catalog.Counter("global_held_back_seconds_total", "Time in which the global limit kept tasks from starting.")
	storageMetric      = catalog.Gauge("storage_bytes", "Bytes of stored tasks.")
	storageLimitMetric = catalog.Gauge("storage_limit_bytes", "Bytes of stored tasks at which new ones are refused.")
)

// A Collector reads the metrics for a scrape.
type Collector struct {
	Meter      *Meter
	Store      *store.Store
	Dispatcher *dispatch.Dispatcher
	Log        *loop.Logger
	// Ready returns nil if the replica can read the state of the namespace.
	Ready func(context.Context) error
}

// Prometheus returns the collector in the form that a registry takes.
func (c *Collector) Prometheus() prometheus.Collector { return catalog.Collector(c.collect) }

func (c *Collector) collect(out series.Sink) {
	c.Meter.report(out)
	for kind, n := range c.Store.Unreadable() {
		out.Int(unreadableMetric, n, kind)
	}
	for _, stall := range c.Log.Stalls() {
		out.Flag(stalledMetric, true, stall.Part, stall.Cause)
	}
	ctx, cancel := context.WithTimeout(context.Background(), scrapeTimeout)
	defer cancel()
	ready := c.Ready(ctx) == nil
	if out.Flag(readyMetric, ready); ready {
		c.Log.Trouble("cannot read the queues for a scrape", c.reportQueues(ctx, out))
		c.Log.Trouble("cannot read the size of storage for a scrape", c.reportStorage(ctx, out))
	}
}

func (m *Meter) report(out series.Sink) {
	types, leasesLost := m.snapshot()
	out.Int(leasesLostMetric, leasesLost)
	for typ, t := range types {
		out.Int(finishedMetric, t.completed, typ, string(schema.StateCompleted))
		out.Int(finishedMetric, t.failed, typ, string(schema.StateFailed))
		out.Int(finishedMetric, t.canceled, typ, string(schema.StateCanceled))
		for i, code := range failureCodes {
			out.Int(failuresMetric, t.failures[i], typ, string(code))
		}
		out.Histogram(waitMetric, &t.waited, typ)
		out.Histogram(runMetric, &t.ran, typ)
	}
}

func (c *Collector) reportQueues(ctx context.Context, out series.Sink) error {
	s, err := c.survey(ctx)
	if err != nil {
		return err
	}
	for _, typ := range s.labeled {
		reportCounts(out, typ, s.Types[typ])
		out.Seconds(oldestMetric, s.oldest[typ], typ)
		limits := s.limits.Types[typ]
		if out.Flag(pausedMetric, limits.Paused, typ); limits.Running > 0 {
			out.Int(typeLimitMetric, limits.Running, typ)
		}
	}
	if len(s.rest) > 0 {
		reportCounts(out, series.Other, s.others())
	}
	if s.limits.Global > 0 {
		out.Int(globalLimitMetric, s.limits.Global)
	}
	out.Seconds(globalHeldMetric, s.HeldBack[throttle.TypeReason{Reason: schema.ReasonGlobalLimit}])
	slices.Sort(s.labeled)
	for key, held := range s.HeldBack {
		if _, labeled := slices.BinarySearch(s.labeled, key.Type); labeled {
			out.Seconds(heldMetric, held, key.Type, string(key.Reason))
		}
	}
	return nil
}

func reportCounts(out series.Sink, typ string, n throttle.TypeStats) {
	out.Int(queuedMetric, n.Queued, typ)
	out.Int(scheduledMetric, n.Scheduled, typ)
	out.Int(runningMetric, n.Running, typ)
	out.Int(workersMetric, n.Workers, typ)
}

func (c *Collector) reportStorage(ctx context.Context, out series.Sink) error {
	usage, err := c.Store.Usage(ctx)
	if err == nil {
		out.Value(storageMetric, float64(usage.Bytes))
		out.Value(storageLimitMetric, float64(usage.Bytes+usage.Limit-usage.Used))
	}
	return err
}
