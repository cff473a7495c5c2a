package output

import (
	"cmp"
	"iter"

	"github.com/taskweir/taskweir/schema"
)

// Schedule prints all that s says.
func (p Printer) Schedule(s schema.ScheduleStatus) error {
	if p.JSON {
		return Value(p, s)
	}
	t := p.table()
	t.field("name", s.Schedule.Name)
	t.field("when", timingText(&s.Schedule))
	t.field("type", s.Schedule.Task.Type)
	t.field("args", valueText(s.Schedule.Task.Args))
	t.field("missed", string(s.Schedule.Missed))
	t.field("overlap", string(s.Schedule.Overlap))
	t.field("next", nextText(&s))
	t.field("last task", s.LastID)
	return t.flush()
}

// Schedules prints a line for each schedule, up to the first error, and counts them.
func (p Printer) Schedules(schedules iter.Seq2[schema.ScheduleStatus, error]) (count int, err error) {
	t := p.table()
	for s, err := range schedules {
		if err == nil && p.JSON {
			err = Value(p, s)
		} else if err == nil {
			err = t.schedule(&s)
		}
		if err != nil {
			return count, cmp.Or(t.flush(), err)
		}
		count++
	}
	return count, t.flush()
}

func (t *table) schedule(s *schema.ScheduleStatus) error {
	if t.rows == 0 {
		t.row("NAME", "WHEN", "TYPE", "NEXT", "LAST TASK")
	}
	t.row(s.Schedule.Name, timingText(&s.Schedule), cmp.Or(s.Schedule.Task.Type, "-"), nextText(s), cmp.Or(s.LastID, "-"))
	return t.err
}

func timingText(s *schema.Schedule) string {
	if s.Cron == "" {
		return "every " + s.Every.String()
	}
	return s.Cron + " in " + cmp.Or(s.Zone, "UTC")
}

func nextText(s *schema.ScheduleStatus) string {
	if s.Paused {
		return "paused"
	}
	return timeText(s.NextAt)
}
