package pool

import (
	"cmp"
	"time"

	"github.com/taskweir/taskweir/worker/host"
)

// RetireWhenIdle has the host retire as soon as it is idle. The first cause counts.
func (h *Host) RetireWhenIdle(cause host.Cause) { h.Cause = cmp.Or(h.Cause, cause) }

// Measured tells how much memory the host takes.
func (h *Host) Measured(bytes int64) {
	if limit := h.rules.AboveMemory; limit > 0 && bytes > limit {
		h.RetireWhenIdle(host.CauseMemory)
	}
}

// recycle retires those of the chosen idle hosts to which a rule applies.
func (m *Machine) recycle(now time.Time, chosen func(*Host) bool) {
	for _, h := range m.hosts {
		if h.state != idle || !chosen(h) {
			continue
		}
		if limit := h.rules.AfterTasks; limit > 0 && h.tasks >= limit {
			h.RetireWhenIdle(host.CauseTasks)
		}
		m.watch(h, host.CauseAge, after(h.started, h.rules.AfterAge), now)
		m.watch(h, host.CauseTimeOfDay, h.timeOfDay, now)
		m.watch(h, host.CauseIdle, after(h.idleSince, h.rules.AfterIdle), now)
		if h.Cause != "" {
			m.retire(h, h.Cause)
		}
	}
}

func (m *Machine) watch(h *Host, cause host.Cause, due, now time.Time) {
	if due.After(now) {
		m.wakeBy(due)
	} else if !due.IsZero() {
		h.RetireWhenIdle(cause)
	}
}

func (m *Machine) retire(h *Host, cause host.Cause) {
	h.RetireWhenIdle(cause)
	h.state = retiring
	m.actions.Retire = append(m.actions.Retire, h)
}

// after returns the zero time for a rule that is not set.
func after(start time.Time, rule time.Duration) time.Time {
	if rule == 0 {
		return time.Time{}
	}
	return start.Add(rule)
}

// nextTimeOfDay returns the first of times after now, in the zone of now, or zero.
func nextTimeOfDay(times []string, now time.Time) (first time.Time) {
	year, month, today := now.Date()
	for _, text := range times {
		clock, _ := time.Parse("15:04", text) // the rules are valid
		for _, day := range []int{today, today + 1} {
			t := time.Date(year, month, day, clock.Hour(), clock.Minute(), 0, 0, now.Location())
			if t.After(now) && (first.IsZero() || t.Before(first)) {
				first = t
			}
		}
	}
	return first
}
