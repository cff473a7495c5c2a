package check

import (
	"cmp"
	"slices"
	"sort"

	"github.com/taskweir/taskweir/test/faults/history"
)

func init() {
	addRule("no limit is passed", "times that a limit was reached", judgeLimits)
	addScratchRule("no limit is passed", "times that a limit was reached", judgeLimits)
}

func judgeLimits(m *model, v *Verdict) {
	for _, limit := range m.other[history.Limit] {
		judgeLimit(m.under(limit), limit.Count, nameOf(limit), v)
	}
}

func judgeLimit(runs []*run, limit int, name string, v *Verdict) {
	for _, step := range occupancyOf(runs) {
		switch {
		case step.starting == nil:
		case step.running == limit:
			v.Cases++
		case step.running > limit:
			v.breach("at %v, %v made %d handlers under %s of %d", step.at, step.starting, step.running, name, limit)
		}
	}
}

func nameOf(limit *history.Event) string {
	if limit.Type == "" {
		return "the global limit"
	}
	return "the limit on " + limit.Type
}

func covers(limit *history.Event, typ string) bool { return limit.Type == "" || limit.Type == typ }

// under returns the runs that a limit counts.
func (m *model) under(limit *history.Event) []*run {
	return slices.DeleteFunc(slices.Clone(m.runs), func(r *run) bool { return !covers(limit, r.started.Type) })
}

// An occupancy is the number of handlers that ran under a lease, over time.
type occupancy []step

type step struct {
	at       history.Time
	running  int
	starting *run // nil where one ends
}

func occupancyOf(runs []*run) occupancy {
	steps := make(occupancy, 0, 2*len(runs))
	for _, r := range runs {
		if !r.leased.empty() {
			steps = append(steps, step{r.leased.from, +1, r}, step{r.leased.to, -1, nil})
		}
	}
	slices.SortFunc(steps, func(a, b step) int { return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.running, b.running)) })
	for i := 1; i < len(steps); i++ {
		steps[i].running += steps[i-1].running
	}
	return steps
}

func (o occupancy) at(t history.Time) int {
	if after := sort.Search(len(o), func(i int) bool { return o[i].at > t }); after > 0 {
		return o[after-1].running
	}
	return 0
}
