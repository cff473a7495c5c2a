package coordinator

import (
	"context"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/series"
	"github.com/taskweir/taskweir/schema"
)

// scrapePatience is well within the 10 seconds that Prometheus waits by default.
const scrapePatience = 5 * time.Second

var metrics series.Catalog

// What this replica has done.
var (
	readyMetric      = metrics.Gauge("coordinator_ready", "1 if this replica reaches NATS and Redis and its dispatch loop runs.")
	finishedMetric   = metrics.Counter("tasks_finished_total", "Tasks that reached a final state.", "type", "state")
	failuresMetric   = metrics.Counter("attempts_failed_total", "Attempts that failed, whether or not another follows.", "type", "code")
	waitMetric       = metrics.Histogram("task_wait_seconds", "Time from when an attempt was queued until it got a slot.", "type")
	runMetric        = metrics.Histogram("task_run_seconds", "Time from when an attempt got a slot until its outcome arrived.", "type")
	leasesLostMetric = metrics.Counter("leases_lost_total", "Leases that were taken from workers that went silent.")
)

// The state of the namespace.
var (
	queuedMetric       = metrics.Gauge("tasks_queued", "Tasks that are due and wait for a slot.", "type")
	scheduledMetric    = metrics.Gauge("tasks_scheduled", "Tasks that are delayed, asleep or in back-off.", "type")
	runningMetric      = metrics.Gauge("tasks_running", "Slots in use.", "type")
	workersMetric      = metrics.Gauge("type_workers", "Workers that handle the type.", "type")
	oldestMetric       = metrics.Gauge("oldest_queued_seconds", "How long the earliest submitted of the queued tasks has been queued.", "type")
	pausedMetric       = metrics.Gauge("type_paused", "1 if the type is paused.", "type")
	typeLimitMetric    = metrics.Gauge("type_running_limit", "The most tasks of the type that may run at once; absent without a limit.", "type")
	globalLimitMetric  = metrics.Gauge("global_running_limit", "The most tasks that may run at once; absent without a limit.")
	heldMetric         = metrics.Counter("held_back_seconds_total", "Time in which the type had queued tasks and none could start.", "type", "reason")
	globalHeldMetric   = metrics.Counter("global_held_back_seconds_total", "Time in which the global limit kept tasks from starting.")
	storageMetric      = metrics.Gauge("storage_bytes", "Bytes of stored tasks.")
	storageLimitMetric = metrics.Gauge("storage_limit_bytes", "Bytes of stored tasks at which new ones are refused.")
)

// Collector returns the metrics that docs/observability.md lists, for a
// Prometheus registry. While the coordinator is not ready, it leaves out those
// that it would have to read from NATS and Redis.
func (c *Coordinator) Collector() prometheus.Collector { return metrics.Collector(c.collect) }

func (c *Coordinator) collect(out series.Sink) {
	c.meter.report(out)
	ctx, cancel := context.WithTimeout(context.Background(), scrapePatience)
	defer cancel()
	ready := c.Ready(ctx) == nil
	if out.Flag(readyMetric, ready); ready {
		c.log.trouble("cannot read the queues for a scrape", c.reportQueues(ctx, out))
		c.log.trouble("cannot read the size of storage for a scrape", c.reportStorage(ctx, out))
	}
}

func (m *meter) report(out series.Sink) {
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

func (c *Coordinator) reportQueues(ctx context.Context, out series.Sink) error {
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
	out.Seconds(globalHeldMetric, s.HeldBack[throttle.TypeHold{Hold: schema.ReasonGlobalLimit}])
	slices.Sort(s.labeled)
	for holdup, held := range s.HeldBack {
		if _, labeled := slices.BinarySearch(s.labeled, holdup.Type); labeled {
			out.Seconds(heldMetric, held, holdup.Type, string(holdup.Hold))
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

func (c *Coordinator) reportStorage(ctx context.Context, out series.Sink) error {
	used, err := c.store.Bytes(ctx)
	if err == nil {
		out.Value(storageMetric, float64(used))
		out.Value(storageLimitMetric, float64(c.cfg.Storage.MaxBytes))
	}
	return err
}
