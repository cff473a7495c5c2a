package check

import (
	"slices"

	"github.com/taskweir/taskweir/test/faults/history"
)

func init() {
	addRule("slots return to zero, and all can be taken again", "limits", judgeSlots)
	addScratchRule("slots return to zero, and all can be taken again", "limits", judgeSlots)
}

func judgeSlots(m *model, v *Verdict) {
	if len(m.other[history.Drained]) == 0 {
		v.breach("the stats were not read after the load")
	}
	for _, drained := range m.other[history.Drained] {
		if drained.Count != 0 {
			v.breach("at %v the stats still counted %d tasks: %s", drained.At, drained.Count, drained.Note)
		}
	}
	for _, limit := range m.other[history.Limit] {
		v.Cases++
		fills := m.other[history.Filled]
		if i := slices.IndexFunc(fills, func(e *history.Event) bool { return e.Type == limit.Type }); i < 0 {
			v.breach("%s was not filled after the load", nameOf(limit))
		} else if fills[i].Count != limit.Count {
			v.breach("%d slots could be taken under %s of %d", fills[i].Count, nameOf(limit), limit.Count)
		}
	}
}
