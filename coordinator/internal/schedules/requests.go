package schedules

import (
	"cmp"
	"context"
	"errors"
	"reflect"
	"slices"
	"strings"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/timetable"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/schema"
)

// A page ends after schedulesPerPage schedules, or once their tasks exceed schedulesBytesOnPage.
const (
	schedulesPerPage     = 64
	schedulesBytesOnPage = 512 << 10
)

type storedSchedule = store.Document[timetable.Entry]

// scheduleKey replaces the dots in a name, because a key must be one token of a subject.
func scheduleKey(name string) string { return strings.ReplaceAll(name, ".", "~") }

func scheduleName(key string) string { return strings.ReplaceAll(key, "~", ".") }

func exists(doc *storedSchedule) bool {
	return doc.Revision != 0 && !doc.Malformed && !doc.Value.Deleted
}

// Set creates or replaces a schedule. A paused schedule stays paused, so a program that declares
// its schedules at each start does not undo a pause.
func (sc *Scheduler) Set(ctx context.Context, s schema.Schedule) (schema.ScheduleStatus, error) {
	task, err := sc.check(&s)
	if err != nil {
		return schema.ScheduleStatus{}, err
	}
	sc.creating.Lock()
	defer sc.creating.Unlock()
	return sc.edit(ctx, s.Name, func(doc *storedSchedule) error {
		e := &doc.Value
		e.Deleted = false
		if err := e.Retime(timetable.Timing{Cron: s.Cron, Zone: s.Zone, Every: s.Every}, sc.Store.Now().UTC()); err != nil {
			return transport.Invalid(err)
		}
		e.Missed, e.Overlap = cmp.Or(s.Missed, schema.MissedLatest), cmp.Or(s.Overlap, schema.OverlapAllow)
		if !sameSubmission(e.Task, task) {
			e.Task = task
		}
		if doc.Revision != 0 {
			return nil
		}
		keys, err := sc.schedules.Keys(ctx)
		if len(keys) >= schema.MaxSchedules {
			return transport.Invalidf("a namespace can have %d schedules; delete some", schema.MaxSchedules)
		}
		return err
	})
}

// check returns the task of a valid schedule, encoded.
func (sc *Scheduler) check(s *schema.Schedule) (task []byte, err error) {
	if err := s.Validate(); err != nil {
		return nil, err
	}
	if s.Task.ReplyTo != "" {
		if err := sc.Endpoint.CheckReplyTo(s.Task.ReplyTo); err != nil {
			return nil, transport.Invalidf(`field "task": field "reply_to": %v`, err)
		}
	}
	if task, err = codec.Marshal(s.Task); len(task) > schema.MaxScheduleTaskBytes {
		err = schema.Errorf(schema.CodeTooLarge, `field "task" has %d bytes, and the limit in a schedule is %d`, len(task), schema.MaxScheduleTaskBytes)
	}
	return task, err
}

// sameSubmission compares two encoded submissions, and ignores the order of map keys.
func sameSubmission(a, b []byte) bool {
	var first, second schema.Submission
	return codec.Unmarshal(a, &first) == nil && codec.Unmarshal(b, &second) == nil && reflect.DeepEqual(first, second)
}

// Pause stops the ticks of a schedule.
func (sc *Scheduler) Pause(ctx context.Context, request schema.ScheduleRequest) (schema.ScheduleStatus, error) {
	return sc.setPaused(ctx, request, true)
}

// Unpause starts the ticks of a paused schedule again.
func (sc *Scheduler) Unpause(ctx context.Context, request schema.ScheduleRequest) (schema.ScheduleStatus, error) {
	return sc.setPaused(ctx, request, false)
}

func (sc *Scheduler) setPaused(ctx context.Context, request schema.ScheduleRequest, paused bool) (schema.ScheduleStatus, error) {
	if err := request.Validate(); err != nil {
		return schema.ScheduleStatus{}, err
	}
	return sc.edit(ctx, request.Name, func(doc *storedSchedule) error {
		if !exists(doc) {
			return noSchedule(request.Name)
		}
		return doc.Value.SetPaused(paused, sc.Store.Now().UTC())
	})
}

// edit applies edit to a schedule and stores the result, unless edit fails or changes nothing.
func (sc *Scheduler) edit(ctx context.Context, name string, edit func(*storedSchedule) error) (schema.ScheduleStatus, error) {
	var refusal error
	doc, err := sc.schedules.Update(ctx, scheduleKey(name), func(doc *storedSchedule) bool {
		before := doc.Value
		refusal = edit(doc)
		return refusal == nil && !reflect.DeepEqual(before, doc.Value)
	})
	if err = cmp.Or(refusal, err); err != nil {
		return schema.ScheduleStatus{}, err
	}
	sc.announce(doc.Key) // even if unchanged: the request may repeat one that was cut short
	return scheduleStatus(doc)
}

// Delete deletes a schedule, and returns it as it was. Its tasks stay.
func (sc *Scheduler) Delete(ctx context.Context, request schema.ScheduleRequest) (status schema.ScheduleStatus, err error) {
	if err := request.Validate(); err != nil {
		return status, err
	}
	var deleted storedSchedule
	for { // again if a tick wrote a newer version meanwhile
		doc, err := sc.schedules.Get(ctx, scheduleKey(request.Name))
		if err = cmp.Or(err, sc.erase(ctx, doc), sc.schedules.Flush(ctx)); err != nil {
			return status, err
		}
		if doc.Revision == 0 {
			break
		}
		if !doc.Value.Deleted {
			deleted = doc
		}
	}
	if deleted.Revision == 0 {
		return status, noSchedule(request.Name)
	}
	sc.announce(deleted.Key)
	return scheduleStatus(deleted)
}

// erase removes the given version of a schedule. A newer version stays.
//
// NATS does not note on disk that a version was replaced. So after a crash, the version before
// a removed one can come back. Two markers see to it that this version is a marker too.
func (sc *Scheduler) erase(ctx context.Context, doc storedSchedule) error {
	if doc.Revision == 0 {
		return nil
	}
	doc.Value = timetable.Entry{Deleted: true}
	for range 2 {
		err := sc.schedules.Put(ctx, &doc)
		if errors.Is(err, store.ErrConflict) {
			return nil
		}
		if err != nil {
			return err
		}
	}
	return sc.schedules.Delete(ctx, doc)
}

func noSchedule(name string) error {
	return schema.Errorf(schema.CodeNotFound, "no schedule has the name %q", name)
}

// List returns a page of schedules. A cursor is the name of the first schedule on the next page.
func (sc *Scheduler) List(ctx context.Context, request schema.SchedulesRequest) (page schema.SchedulesReply, err error) {
	keys, err := sc.schedules.Keys(ctx)
	if err != nil {
		return page, err
	}
	keys = slices.DeleteFunc(keys, func(key string) bool { return scheduleName(key) < request.Cursor })
	slices.SortFunc(keys, func(a, b string) int { return cmp.Compare(scheduleName(a), scheduleName(b)) })
	docs, err := sc.schedules.GetAll(ctx, keys[:min(len(keys), schedulesPerPage+1)])
	if err != nil {
		return page, err
	}
	size := 0
	for i, doc := range docs {
		if i == schedulesPerPage || size > schedulesBytesOnPage {
			page.Cursor = scheduleName(doc.Key)
			break
		}
		if !exists(&doc) {
			continue
		}
		status, err := scheduleStatus(doc)
		if err != nil {
			return page, err
		}
		page.Schedules, size = append(page.Schedules, status), size+len(doc.Value.Task)
	}
	return page, nil
}

func scheduleStatus(doc storedSchedule) (schema.ScheduleStatus, error) {
	e, name := &doc.Value, scheduleName(doc.Key)
	status := schema.ScheduleStatus{
		Schedule: schema.Schedule{Name: name, Cron: e.Line(), Zone: e.Zone, Every: e.Every, Missed: e.Missed, Overlap: e.Overlap},
		Paused:   e.Paused, NextAt: e.Next,
	}
	if !e.Last.IsZero() {
		status.LastID = schema.TickID(name, e.Last)
	}
	if doc.Malformed {
		return status, nil
	}
	err := codec.Unmarshal(e.Task, &status.Schedule.Task)
	return status, err
}
