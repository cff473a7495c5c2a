// Package timetable decides when schedules submit tasks. It is given the time,
// and stores and sends nothing.
package timetable

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/taskweir/taskweir/schema"
)

const (
	// Grace is how late a tick may be taken before it counts as missed.
	Grace = 10 * time.Second
	// submitTimeout is how long the replica that took a tick has to submit its task,
	// before the others do.
	submitTimeout = 2 * time.Second
)

// An Entry is the stored form of a schedule.
type Entry struct {
	Timing
	// Typed is the cron line as it was given, if Cron has it in another form. An older coordinator may drop it.
	Typed   string         `json:"typed,omitzero"`
	Missed  schema.Missed  `json:"missed,omitzero"`
	Overlap schema.Overlap `json:"overlap,omitzero"`
	// Task is the submission, as bytes so that no encoder rewrites its args.
	Task   []byte `json:"task"`
	Paused bool   `json:"paused,omitzero"`
	// Deleted marks an entry that stands for no schedule. It has no other field.
	Deleted bool `json:"deleted,omitzero"`

	// Next is the first tick that has not been dealt with. It is zero during a pause.
	Next time.Time `json:"next,omitzero"`
	// Last is the most recent tick that was taken, which means given a task.
	Last time.Time `json:"last,omitzero"`
	// Pending lists the ticks that were taken, but whose tasks may not be in the intake yet.
	Pending []time.Time `json:"owed,omitzero"`
}

// Line returns the cron line to show.
func (e *Entry) Line() string { return cmp.Or(e.Typed, e.Cron) }

// WellFormed reports whether a stored entry has a timing and a task, or is deleted.
func (e *Entry) WellFormed() bool {
	return e.Deleted || (e.Cron != "" || e.Every > 0) && json.Unmarshal(e.Task, new(schema.Submission)) == nil
}

// Retime sets the timing. If that is new, only ticks after now count.
func (e *Entry) Retime(timing Timing, now time.Time) (err error) {
	e.Typed = ""
	if timing == e.Timing {
		return nil
	}
	typed := timing.Cron
	if timing.Cron, err = normalize(typed); err != nil {
		return fmt.Errorf(`field "cron": %q: %w`, typed, err)
	}
	if typed != timing.Cron {
		e.Typed = typed
	}
	if timing == e.Timing {
		return nil
	}
	e.Timing = timing
	return e.restart(now)
}

// SetPaused begins or ends a pause. The ticks within it are not missed ticks.
func (e *Entry) SetPaused(paused bool, now time.Time) error {
	if paused == e.Paused {
		return nil
	}
	e.Paused = paused
	return e.restart(now)
}

func (e *Entry) restart(now time.Time) error {
	next, err := e.series()
	if e.Next = (time.Time{}); err == nil && !e.Paused {
		e.Next = next(later(now, e.Last))
	}
	return err
}

// Due returns when a replica has to act on an entry that was stored at written,
// or zero for never. No further tick is taken while one is pending, which bounds the list.
func (e *Entry) Due(written time.Time) time.Time {
	if len(e.Pending) > 0 {
		return written.Add(submitTimeout)
	}
	return e.Next
}

// Advance handles the ticks up to now, and adds those that get a task to Pending.
// unfinished says whether the task of the tick Last is still unfinished.
func (e *Entry) Advance(now time.Time, unfinished bool) error {
	if e.Paused || now.Before(e.Next) {
		return nil
	}
	next, err := e.series()
	if err != nil {
		return err
	}
	most, outage := schema.MaxMissedTicks, now.Sub(e.Next) > Grace
	if e.Overlap == schema.OverlapSkip || outage && e.Missed != schema.MissedAll {
		most = 1
	}
	taken := slices.DeleteFunc(next.latest(most, e.Next, now), func(tick time.Time) bool {
		return e.Overlap == schema.OverlapSkip && unfinished || e.Missed == schema.MissedSkip && now.Sub(tick) > Grace
	})
	if e.Next = next(now); len(taken) > 0 {
		e.Pending, e.Last = append(e.Pending, taken...), taken[len(taken)-1]
	}
	return nil
}

// Settle notes that the tasks of the ticks up to submitted are in the intake, and
// reports whether that changed the entry.
func (e *Entry) Settle(submitted time.Time) bool {
	before := len(e.Pending)
	e.Pending = slices.DeleteFunc(e.Pending, func(tick time.Time) bool { return !tick.After(submitted) })
	return len(e.Pending) < before
}
