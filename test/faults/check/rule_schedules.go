package check

import (
	"strings"

	"github.com/taskweir/taskweir/test/faults/history"
)

func init() {
	addRule("a schedule has a task for each tick, until it is deleted", "ticks", judgeSchedules)
}

// judgeSchedules only asks whether the tasks exist. Once a client has found one, it counts as
// acknowledged and as due at its tick, so the other rules say that it ends once and is not early.
func judgeSchedules(m *model, v *Verdict) {
	for _, tick := range m.other[history.Planned] {
		v.Cases++
		if m.task(tick.Task).acked == nil {
			v.breach("the task %s was never found", tick.Task)
		}
	}
	ends := map[string]string{} // by schedule: the id of the first tick that must not come
	for _, e := range m.other[history.Unscheduled] {
		schedule, _, _ := strings.Cut(e.Task, "@")
		ends[schedule] = e.Task
	}
	for _, r := range m.runs {
		schedule, _, _ := strings.Cut(r.started.Task, "@")
		if end, deleted := ends[schedule]; deleted && r.started.Task >= end { // the ids sort by time
			v.breach("%v ran, though its schedule was deleted before %s", r, end)
		}
	}
}
