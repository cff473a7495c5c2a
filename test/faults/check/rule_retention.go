package check

import (
	"slices"

	"github.com/taskweir/taskweir/test/faults/history"
)

func init() {
	addScratchRule("a task vanishes only by retention, or with the stream that held it", "tasks that were gone", judgeVanished)
	addScratchRule("retention removes every finished task", "tasks", judgeLeftovers)
}

func notFound(e *history.Event) bool { return e.State == "" && e.Error == history.NotFound }

func judgeVanished(m *model, v *Verdict) {
	for _, t := range m.tasks {
		i := slices.IndexFunc(t.told, notFound)
		if i < 0 || t.isGroup() {
			continue
		}
		v.Cases++
		if gone := t.told[i]; !m.expired(t, gone.At) && !m.lost(t, gone.At) {
			v.breach("%s was gone at %v; it was acknowledged at %v, and had %d runs", t.id, gone.At, t.acked.At, len(t.runs))
		}
	}
}

// expired reports whether retention may have removed t by a given time. A task ends no
// sooner than a handler completes it, or starts its last attempt.
func (m *model) expired(t *task, at history.Time) bool {
	return slices.ContainsFunc(m.other[history.Keep], func(keep *history.Event) bool {
		endedBy := at - keep.Length + clockSlack
		return slices.ContainsFunc(t.runs, func(r *run) bool {
			completed := r.returned != nil && r.returned.Error == "" && r.returned.At <= endedBy
			return completed || r.started.Attempt == t.acked.Count && r.started.At <= endedBy
		})
	})
}

// lost reports whether a stream that may have held t was deleted by a given time. The
// intake holds a task only until its first run.
func (m *model) lost(t *task, at history.Time) bool {
	return slices.ContainsFunc(m.other[history.Lost], func(loss *history.Event) bool {
		admitted := slices.ContainsFunc(t.runs, func(r *run) bool { return r.started.At < loss.Since })
		held := loss.Note == history.Records || loss.Note == history.Intake && !admitted
		return held && t.acked.Since <= loss.At && loss.Since <= at
	})
}

func judgeLeftovers(m *model, v *Verdict) {
	v.Cases = len(m.tasks)
	if len(m.other[history.Listed]) == 0 {
		v.breach("the tasks were not listed after the load")
	}
	for _, listed := range m.other[history.Listed] {
		if listed.Count != 0 {
			v.breach("at %v, %d tasks were still stored: %s", listed.At, listed.Count, listed.Note)
		}
	}
}
