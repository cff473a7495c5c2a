package check

import (
	"slices"
	"time"

	"github.com/taskweir/taskweir/test/faults/history"
)

func init() {
	addRule("a task canceled before it was handed out never runs", "such cancels", judgeCancels)
}

// judgeCancels does not trust the product to say what was handed out. A task was
// certainly not handed out if, when its cancel was answered, it was not due yet,
// or other tasks' handlers filled a limit that it is under and it cannot have been a standby.
func judgeCancels(m *model, v *Verdict) {
	occupancies := map[*history.Event]occupancy{}
	for _, limit := range m.other[history.Limit] {
		occupancies[limit] = occupancyOf(m.under(limit))
	}
	shutOut := func(t *task, at history.Time) bool {
		if slices.ContainsFunc(t.runs, func(r *run) bool { return r.leased.from <= at && at < r.leased.to }) {
			return false
		}
		return slices.ContainsFunc(m.other[history.Limit], func(limit *history.Event) bool {
			return covers(limit, t.acked.Type) && occupancies[limit].at(at) >= limit.Count
		})
	}
	for _, t := range m.tasks {
		cancel := t.first(history.Canceled)
		if cancel == nil || cancel.State != history.StateCanceled || t.isGroup() {
			continue
		}
		early := cancel.At < t.acked.Since+t.acked.Length
		if !early && !shutOut(t, cancel.At) {
			continue
		}
		v.Cases++
		for _, r := range t.runs {
			// A worker that resumes after a freeze may start what it was handed under a lease that has ended.
			if early || r.started.At > cancel.At && !r.leased.empty() && !m.mayBeStandby(r) {
				v.breach("%v started at %v, though it held no slot when it was canceled at %v", r, r.started.At, cancel.At)
			}
		}
	}
}

// A worker gets standbys only after several short handlers of their type.
const (
	shortRun     = 50 * time.Millisecond
	minShortRuns = 4
)

// mayBeStandby reports whether the task of r can have been handed out without a slot.
func (m *model) mayBeStandby(r *run) bool {
	short := 0
	for _, other := range m.runs {
		if other.returned == nil || other.started.Source != r.started.Source || other.started.Type != r.started.Type {
			continue
		}
		if ago := r.started.At - other.returned.At; ago >= 0 && ago <= m.lease() && other.returned.At-other.started.At <= shortRun {
			short++
		}
	}
	return short >= minShortRuns
}
