package metrics_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/taskweir/taskweir/coordinator/internal/parttest"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/internal/series"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

func start(t *testing.T) *parttest.Parts {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Go(p.Sweeper.Run) // a scrape waits for the first sweep
	return p
}

// scrape returns the values of a counter or gauge, by the values of their labels.
func scrape(p *parttest.Parts, name string) map[string]float64 {
	registry := prometheus.NewPedanticRegistry()
	p.Check(registry.Register(p.Metrics.Prometheus()))
	families, err := registry.Gather()
	p.Check(err)
	values := map[string]float64{}
	for _, family := range families {
		if family.GetName() != "taskweir_"+name {
			continue
		}
		for _, m := range family.GetMetric() {
			var labels []string
			for _, label := range m.GetLabel() {
				labels = append(labels, label.GetValue())
			}
			values[strings.Join(labels, " ")] = m.GetCounter().GetValue() + m.GetGauge().GetValue()
		}
	}
	return values
}

func TestMadeUpTypesLeaveLabelsForThoseThatRun(t *testing.T) {
	p := start(t)
	for i := range series.MaxTypes {
		r := record.New(&schema.Submission{ID: "a", Type: fmt.Sprint("made-up-", i)}, record.Arrival{})
		r.Cancel(0, record.Attempt{})
		p.Metrics.Meter.CountEnds(r.Select(r.All()))
	}
	p.Submit(`{"type": "mail", "id": "a"}`)
	p.Complete("a", "1")
	got := scrape(p, "tasks_finished_total")
	if ran, others := got["completed mail"], got["canceled "+series.Other]; ran != 1 || others != series.MaxTypes/2 {
		t.Errorf("%v tasks count as mail and %v as others, want 1 and %d", ran, others, series.MaxTypes/2)
	}
}

func TestUnknownFailureCodesShareALabel(t *testing.T) {
	p := start(t)
	p.Submit(`{"type": "mail", "id": "g", "each": [0, 1, 2]}`)
	for i, code := range []schema.Code{schema.CodePanic, "mine", "yours"} {
		p.Report(p.Token(fmt.Sprint("g#", i)), protocol.Outcome{Error: schema.Errorf(code, "failed")})
	}
	got := scrape(p, "attempts_failed_total")
	maps.DeleteFunc(got, func(_ string, n float64) bool { return n == 0 })
	if want := map[string]float64{"panic mail": 1, series.Other + " mail": 2}; !maps.Equal(got, want) {
		t.Errorf("the failures are %v, want %v", got, want)
	}
}

func TestReplicaThatIsNotReadyReportsOnlyItsOwnCounts(t *testing.T) {
	p := start(t)
	p.Metrics.Meter.CountLostLeases(3)
	if got := scrape(p, "storage_limit_bytes"); len(got) != 1 {
		t.Errorf("a ready replica reports the storage limit as %v", got)
	}
	p.Metrics.Ready = func(context.Context) error { return errors.New("away") }
	for name, want := range map[string]map[string]float64{"coordinator_ready": {"": 0}, "leases_lost_total": {"": 3}, "storage_limit_bytes": {}} {
		if got := scrape(p, name); !maps.Equal(got, want) {
			t.Errorf("%s is %v, want %v", name, got, want)
		}
	}
}
