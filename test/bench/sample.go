package main

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/taskweir/taskweir/internal/percentile"
)

// The figures that loads measure, named by their units.
const (
	rate = "tasks/s"
	p50  = "ms median"
	p99  = "ms p99"
	busy = "% busy"

	firstListing = "ms to list first"
	listing      = "ms to list"
	recovery     = "ms to recover"
	liveHeap     = "MB of live heap in nats"
)

var (
	figureOrder = []string{rate, p50, p99, busy, firstListing, listing, recovery, liveHeap}
	roleOrder   = []string{"client", "asynq-client", "worker", "asynq-worker", "coordinator", "serve", "nats", "river", "redis", "postgres"}
)

func cpuOf(role string) string    { return "CPU s of " + role }
func memoryOf(role string) string { return "MB of " + role }

// compareFigures is positive if a is the better value of the figure, and negative if b is.
func compareFigures(figure string, a, b float64) int {
	if figure == rate || figure == busy {
		return cmp.Compare(a, b)
	}
	return cmp.Compare(b, a)
}

// A sample holds the figures of one run of a trial.
type sample map[string]float64

// results holds each trial's samples, one for each round.
type results map[string][]sample

// column returns one figure from every round that has it.
func (r results) column(trial, figure string) (values []float64) {
	for _, s := range r[trial] {
		if value, ok := s[figure]; ok {
			values = append(values, value)
		}
	}
	return values
}

// medians returns the median of each figure of a trial, and nothing if it did not run.
func (r results) medians(trial string) sample {
	medians := sample{}
	for _, s := range r[trial] {
		for figure := range s {
			medians[figure] = percentile.Of(r.column(trial, figure), 50)
		}
	}
	return medians
}

// spread gives the lowest and the highest round of each figure that a trial has.
func (r results) spread(trial string, figures ...string) string {
	var parts []string
	for _, figure := range figures {
		if values := r.column(trial, figure); values != nil {
			parts = append(parts, number(slices.Min(values))+" to "+number(slices.Max(values)))
		}
	}
	return strings.Join(parts, ", ")
}

func (s sample) describe(figures ...string) string {
	var parts []string
	for _, figure := range figures {
		if value, ok := s[figure]; ok {
			parts = append(parts, number(value)+" "+figure)
		}
	}
	return strings.Join(parts, ", ")
}

func (s sample) describeRoles(figureOf func(role string) string) string {
	var parts []string
	for _, role := range roleOrder {
		if value, ok := s[figureOf(role)]; ok {
			parts = append(parts, role+" "+number(value))
		}
	}
	return strings.Join(parts, ", ")
}

func number(value float64) string {
	switch {
	case value >= 100:
		return humanize.Comma(int64(value + 0.5))
	case value >= 10:
		return strconv.FormatFloat(value, 'f', 1, 64)
	}
	return strconv.FormatFloat(value, 'f', 2, 64)
}
