package load

import (
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/taskweir/taskweir/internal/percentile"
)

// A Report says how a load went.
type Report struct {
	Completed int `json:"completed"`
	Failed    int `json:"failed"`
	// FirstError is the error of the first task that failed.
	FirstError string  `json:"first_error,omitzero"`
	Seconds    float64 `json:"seconds"`
	// Rate counts completed tasks only.
	Rate    float64 `json:"tasks_per_second"`
	Latency Latency `json:"latency_ms"`
}

// Latency is the time from submission to outcome, in milliseconds.
type Latency struct {
	P50 float64 `json:"p50"`
	P90 float64 `json:"p90"`
	P99 float64 `json:"p99"`
	Max float64 `json:"max"`
}

func (r *Report) count(err error) {
	if err == nil {
		r.Completed++
	} else if r.Failed++; r.Failed == 1 {
		r.FirstError = err.Error()
	}
}

func (r *Report) setTimes(elapsed time.Duration, latencies []time.Duration) {
	millis := func(percent int) float64 { return float64(percentile.Of(latencies, percent).Microseconds()) / 1000 }
	r.Seconds = elapsed.Seconds()
	r.Rate = float64(r.Completed) / r.Seconds
	r.Latency = Latency{P50: millis(50), P90: millis(90), P99: millis(99), Max: millis(100)}
}

// Lines returns the report as text for people.
func (r Report) Lines() []string {
	return []string{
		fmt.Sprintf("tasks    %s completed, %s failed, in %.2f s", humanize.Comma(int64(r.Completed)), humanize.Comma(int64(r.Failed)), r.Seconds),
		fmt.Sprintf("rate     %s tasks/s", humanize.CommafWithDigits(r.Rate, 1)),
		fmt.Sprintf("latency  p50 %.2f ms, p90 %.2f ms, p99 %.2f ms, max %.2f ms", r.Latency.P50, r.Latency.P90, r.Latency.P99, r.Latency.Max),
	}
}
