package check

import "github.com/taskweir/taskweir/test/faults/history"

func init() {
	addRule("every future resolves", "futures", func(m *model, v *Verdict) {
		judgeFutures(m, v, (*history.Event).Final)
	})
	addScratchRule("every future resolves, if only as not found", "futures", func(m *model, v *Verdict) {
		judgeFutures(m, v, func(e *history.Event) bool { return e.Final() || notFound(e) })
	})
}

func judgeFutures(m *model, v *Verdict, acceptable func(*history.Event) bool) {
	for _, t := range m.tasks {
		v.Cases++
		if resolved := t.first(history.Resolved); resolved == nil {
			v.breach("the future of %s, acknowledged at %v, never resolved", t.id, t.acked.At)
		} else if !acceptable(resolved) {
			v.breach("the future of %s gave no final state: %s", t.id, resolved.Error)
		}
	}
}
