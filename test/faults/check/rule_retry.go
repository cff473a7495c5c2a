package check

import (
	"slices"

	"github.com/taskweir/taskweir/test/faults/history"
)

func init() {
	addRule("a failed task runs again when it is retried, and not before", "retry requests", judgeRetries)
}

func judgeRetries(m *model, v *Verdict) {
	for _, t := range m.tasks {
		if t.failure == nil {
			continue
		}
		v.Cases++
		again := slices.DeleteFunc(slices.Clone(t.runs), func(r *run) bool { return r.started.Attempt <= t.failure.Attempt })
		if len(again) == 0 {
			v.breach("%s had no further attempt after it was %s", t.id, describe(t.retried))
		}
		for _, r := range again {
			if r.started.At < t.retried.Since {
				v.breach("%v began attempt %d at %v, before it was retried at %v", r, r.started.Attempt, r.started.At, t.retried.Since)
			}
		}
	}
}

// startOver sets aside what clients were told of a task before its retry, and events that
// repeat it late. The other rules then apply to the rest: it must end once more, and only once.
func (t *task) startOver() {
	failure := t.final()
	if failure == nil || failure.At > t.retried.Since {
		return
	}
	t.failure = failure
	t.told = slices.DeleteFunc(t.told, func(e *history.Event) bool {
		return sameEnd(e, failure) && (e.At <= t.retried.Since || e.Kind == history.Heard)
	})
}

// attempts returns the number of the last attempt that a task is allowed.
func (t *task) attempts() int {
	if t.failure != nil {
		return t.failure.Attempt + t.acked.Count
	}
	return t.acked.Count
}
