package schema

import (
	"errors"
	"fmt"
	"time"

	"github.com/taskweir/taskweir/internal/field"
)

// Limits on schedules.
const (
	MaxSchedules = 1000 // in one namespace
	// MaxScheduleTaskBytes is the size limit of a schedule's task, as JSON.
	MaxScheduleTaskBytes = 64 << 10
	// MaxMissedTicks is the most tasks that MissedAll submits after one outage.
	MaxMissedTicks = 100
)

// Missed says what a schedule does about the ticks that passed during an outage.
type Missed string

// The choices of [Missed]. The zero value means MissedLatest.
const (
	MissedLatest Missed = "latest" // one task, for the most recent
	MissedSkip   Missed = "skip"   // no task
	MissedAll    Missed = "all"    // a task for each of the last MaxMissedTicks
)

// Overlap says what a schedule does at a tick while its previous task is unfinished.
type Overlap string

// The choices of [Overlap]. The zero value means OverlapAllow.
const (
	OverlapAllow Overlap = "allow" // it submits a task all the same
	OverlapSkip  Overlap = "skip"  // the tick passes without a task
)

// A Schedule submits a task at each of its planned times, or ticks.
type Schedule struct {
	// Name is 1 to 128 of letters, digits and "._-:".
	Name string `json:"name"`
	// Cron is a line of five fields, such as "30 2 * * MON-FRI". It excludes Every.
	Cron string `json:"cron,omitzero"`
	// Zone is the time zone of Cron, such as "Europe/Berlin". Empty means UTC.
	Zone string `json:"zone,omitzero"`
	// Every is an interval of whole seconds. The ticks are its multiples in Unix time.
	Every   Duration `json:"every,omitzero"`
	Missed  Missed   `json:"missed,omitzero"`
	Overlap Overlap  `json:"overlap,omitzero"`
	// Task has no ID, Delay or RunAt. Its id is given by [TickID].
	Task Submission `json:"task"`
}

// TickID returns the id of the task that a schedule submits for a planned time.
func TickID(schedule string, planned time.Time) string {
	return schedule + "@" + planned.UTC().Format(time.RFC3339)
}

// A ScheduleStatus is a stored schedule, and how far it has come.
type ScheduleStatus struct {
	Schedule Schedule `json:"schedule"`
	Paused   bool     `json:"paused,omitzero"`
	// NextAt is the next planned time. A paused schedule has none.
	NextAt time.Time `json:"next_at,omitzero"`
	// LastID is the id of its most recent task.
	LastID string `json:"last_id,omitzero"`
}

// A ScheduleRequest names the schedule to pause, unpause or delete.
type ScheduleRequest struct {
	Name string `json:"name"`
}

// A SchedulesRequest asks for one page of the schedules, in the order of their names.
type SchedulesRequest struct {
	// Cursor is that of the previous page.
	Cursor string `json:"cursor,omitzero"`
}

// A SchedulesReply is one page of schedules.
type SchedulesReply struct {
	Schedules []ScheduleStatus `json:"schedules"`
	// Cursor is empty on the last page.
	Cursor string `json:"cursor,omitzero"`
}

// Validate returns nil if s is well-formed, and otherwise an [*Error] that names the field at fault. The
// values of Cron and Zone are checked by a coordinator.
func (s *Schedule) Validate() error {
	for _, check := range [...]struct {
		field string
		err   error
	}{
		{"name", checkScheduleName(s.Name)},
		{"cron", unlessEmpty(s.Cron, field.CheckName)},
		{"every", s.checkEvery()},
		{"zone", unlessEmpty(s.Zone, s.checkZone)},
		{"missed", s.checkMissed()},
		{"overlap", s.checkOverlap()},
		{"task", s.checkTask()},
	} {
		if check.err != nil {
			return scheduleError(check.field, check.err)
		}
	}
	return nil
}

// Validate reports why no schedule can have the name, or nil.
func (r ScheduleRequest) Validate() error {
	if err := checkScheduleName(r.Name); err != nil {
		return scheduleError("name", err)
	}
	return nil
}

func scheduleError(field string, err error) *Error {
	code, message := CodeInvalidRequest, err.Error()
	if ofTask, ok := errors.AsType[*Error](err); ok {
		if message = ofTask.Message; ofTask.Code == CodeTooLarge {
			code = CodeTooLarge
		}
	}
	return Errorf(code, "field %q: %s", field, message)
}

func checkScheduleName(name string) error {
	if name == "" || len(name) > maxTypeBytes || !madeOf(name, "._-:") {
		return fmt.Errorf("%s must be 1 to %d of letters, digits and '._-:'", field.Quote(name), maxTypeBytes)
	}
	return nil
}

func (s *Schedule) checkEvery() error {
	const second = Duration(time.Second)
	switch {
	case s.Cron != "" && s.Every != 0:
		return errors.New(`cannot be given together with "cron"`)
	case s.Cron != "":
		return nil
	case s.Every == 0:
		return errors.New(`an interval of 1s or more is required, unless "cron" is given`)
	case s.Every%second != 0:
		return fmt.Errorf("%v is not a whole number of seconds", s.Every)
	}
	return checkRange(&s.Every, second, Duration(MaxDelay))
}

func (s *Schedule) checkZone(zone string) error {
	if s.Cron == "" {
		return errors.New(`applies only to "cron"; an interval is the same in every zone`)
	}
	return field.CheckName(zone)
}

func (s *Schedule) checkMissed() error {
	if s.Missed != "" && s.Missed != MissedLatest && s.Missed != MissedSkip && s.Missed != MissedAll {
		return fmt.Errorf(`%s is not "latest", "skip" or "all"`, field.Quote(string(s.Missed)))
	}
	return nil
}

func (s *Schedule) checkOverlap() error {
	switch {
	case s.Overlap != "" && s.Overlap != OverlapAllow && s.Overlap != OverlapSkip:
		return fmt.Errorf(`%s is neither "allow" nor "skip"`, field.Quote(string(s.Overlap)))
	case s.Overlap == OverlapSkip && s.Missed == MissedAll:
		return errors.New(`cannot be "skip" while "missed" is "all", which submits several tasks at once`)
	}
	return nil
}

func (s *Schedule) checkTask() error {
	if s.Task.ID != "" || s.Task.Delay != 0 || !s.Task.RunAt.IsZero() {
		return errors.New(`cannot have "id", "delay" or "run_at": each tick gives the id and the time`)
	}
	if s.Task.Traceparent != "" {
		return errors.New(`cannot have "traceparent": each tick starts a trace of its own`)
	}
	return s.Task.Validate()
}
