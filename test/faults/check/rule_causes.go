package check

import (
	"slices"
	"strings"

	"github.com/taskweir/taskweir/test/faults/history"
)

func init() { addRule("every final state has its cause", "tasks", judgeCauses) }

func judgeCauses(m *model, v *Verdict) {
	for _, t := range m.tasks {
		final := t.final()
		if final == nil || t.isGroup() {
			continue
		}
		v.Cases++
		group, _, _ := strings.Cut(t.id, "#")
		gaveIt := func(r *run) bool {
			return r.returned != nil && r.returned.At <= final.At && r.returned.Error == "" &&
				(final.Result == "" || r.returned.Result == final.Result)
		}
		switch {
		case final.State == history.StateCompleted && !slices.ContainsFunc(t.runs, gaveIt):
			v.breach("%s was %s, which none of its %d handlers had returned", t.id, describe(final), len(t.runs))
		case final.State == history.StateFailed && final.Attempt != t.attempts() && !m.blocked(t):
			v.breach("%s was allowed %d attempts, and was %s", t.id, t.attempts(), describe(final))
		case final.State == history.StateCanceled && t.first(history.Canceled) == nil && m.task(group).first(history.Canceled) == nil:
			v.breach("%s was %s, and nobody canceled it", t.id, describe(final))
		}
	}
}
