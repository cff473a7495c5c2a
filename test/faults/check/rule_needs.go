package check

import (
	"slices"

	"github.com/taskweir/taskweir/test/faults/history"
)

func init() { addRule("no node starts before its needs have ended", "dependencies", judgeNeeds) }

func judgeNeeds(m *model, v *Verdict) {
	for _, link := range m.other[history.Needs] {
		v.Cases++
		need := m.task(link.Note)
		end := need.final()
		for _, r := range m.task(link.Task).runs {
			gaveItsResult := func(earlier *run) bool {
				e := earlier.returned
				return e != nil && e.At <= r.started.At && e.Error == "" && (end.Result == "" || e.Result == end.Result)
			}
			if end == nil || end.State != history.StateCompleted || !slices.ContainsFunc(need.runs, gaveItsResult) {
				v.breach("at %v, %v started before %s had completed", r.started.At, r, need.id)
			}
		}
	}
}

// blocked reports whether t failed because a node that it needs did not complete.
func (m *model) blocked(t *task) bool {
	return t.final().Error == "dependency_failed" && slices.ContainsFunc(m.other[history.Needs], func(link *history.Event) bool {
		if link.Task != t.id {
			return false
		}
		end := m.task(link.Note).final()
		return end != nil && end.State != history.StateCompleted
	})
}
