package coordinator

import (
	"cmp"
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/timetable"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/schema"
)

// A page has this many schedules, or ends once their tasks pass that many bytes.
const (
	schedulesPerPage     = 64
	schedulesBytesOnPage = 512 << 10
)

type storedSchedule = store.Document[timetable.Entry]

// A key is one token of a subject, so it has another sign for the dots of a name.
func scheduleKey(name string) string { return strings.ReplaceAll(name, ".", "~") }
func scheduleName(key string) string { return strings.ReplaceAll(key, "~", ".") }

// setSchedule creates or replaces a schedule. A pause outlasts that, so that a
// program which declares its schedules at each start does not undo one.
func (c *Coordinator) setSchedule(ctx context.Context, s schema.Schedule) (schema.ScheduleStatus, error) {
	task, err := c.checkSchedule(&s)
	if err != nil {
		return schema.ScheduleStatus{}, err
	}
	c.scheduler.creating.Lock()
	defer c.scheduler.creating.Unlock()
	return c.editSchedule(ctx, s.Name, func(doc *storedSchedule) error {
		e := &doc.Value
		if err := e.Retime(timetable.Timing{Cron: s.Cron, Zone: s.Zone, Every: s.Every}, c.store.Now().UTC()); err != nil {
			return invalidRequest(err)
		}
		e.Missed, e.Overlap = cmp.Or(s.Missed, schema.MissedLatest), cmp.Or(s.Overlap, schema.OverlapAllow)
		if !sameSubmission(e.Task, task) {
			e.Task = task
		}
		if doc.Revision != 0 {
			return nil
		}
		keys, err := c.schedules.Keys(ctx)
		if len(keys) >= schema.MaxSchedules {
			return invalidRequest(fmt.Errorf("a namespace can have %d schedules; delete some", schema.MaxSchedules))
		}
		return err
	})
}

// checkSchedule returns the task of a valid schedule, encoded.
func (c *Coordinator) checkSchedule(s *schema.Schedule) (task []byte, err error) {
	if err := s.Validate(); err != nil {
		return nil, err
	}
	if s.Task.ReplyTo != "" {
		if err := c.checkReplyTo(s.Task.ReplyTo); err != nil {
			return nil, invalidRequest(fmt.Errorf(`field "task": field "reply_to": %w`, err))
		}
	}
	if task, err = codec.Marshal(s.Task); len(task) > schema.MaxScheduleTaskBytes {
		err = schema.Errorf(schema.CodeTooLarge, `field "task" has %d bytes, and the limit in a schedule is %d`, len(task), schema.MaxScheduleTaskBytes)
	}
	return task, err
}

// sameSubmission sees through the order in which maps were encoded.
func sameSubmission(a, b []byte) bool {
	var first, second schema.Submission
	return codec.Unmarshal(a, &first) == nil && codec.Unmarshal(b, &second) == nil && reflect.DeepEqual(first, second)
}

func (c *Coordinator) pauseSchedule(ctx context.Context, request schema.ScheduleRequest) (schema.ScheduleStatus, error) {
	return c.setSchedulePaused(ctx, request, true)
}

func (c *Coordinator) unpauseSchedule(ctx context.Context, request schema.ScheduleRequest) (schema.ScheduleStatus, error) {
	return c.setSchedulePaused(ctx, request, false)
}

func (c *Coordinator) setSchedulePaused(ctx context.Context, request schema.ScheduleRequest, paused bool) (schema.ScheduleStatus, error) {
	if err := request.Validate(); err != nil {
		return schema.ScheduleStatus{}, err
	}
	return c.editSchedule(ctx, request.Name, func(doc *storedSchedule) error {
		if doc.Revision == 0 {
			return noSchedule(request.Name)
		}
		return doc.Value.SetPaused(paused, c.store.Now().UTC())
	})
}

// editSchedule stores what edit makes of a schedule, unless it fails or changes nothing.
func (c *Coordinator) editSchedule(ctx context.Context, name string, edit func(*storedSchedule) error) (schema.ScheduleStatus, error) {
	var refusal error
	doc, err := c.schedules.Update(ctx, scheduleKey(name), func(doc *storedSchedule) bool {
		before := doc.Value
		refusal = edit(doc)
		return refusal == nil && !reflect.DeepEqual(before, doc.Value)
	})
	if err = cmp.Or(refusal, err); err != nil {
		return schema.ScheduleStatus{}, err
	}
	c.announceSchedule(doc.Key) // even if unchanged: the request may repeat one that was cut short
	return scheduleStatus(doc)
}

// deleteSchedule deletes a schedule, and returns it as it was. Its tasks stay.
func (c *Coordinator) deleteSchedule(ctx context.Context, request schema.ScheduleRequest) (status schema.ScheduleStatus, err error) {
	if err := request.Validate(); err != nil {
		return status, err
	}
	var deleted storedSchedule
	for { // again if a tick wrote a newer version meanwhile
		doc, err := c.schedules.Get(ctx, scheduleKey(request.Name))
		if err = cmp.Or(err, c.schedules.Delete(ctx, doc), c.schedules.Flush(ctx)); err != nil {
			return status, err
		}
		if doc.Revision == 0 {
			break
		}
		deleted = doc
	}
	if deleted.Revision == 0 {
		return status, noSchedule(request.Name)
	}
	c.announceSchedule(deleted.Key)
	return scheduleStatus(deleted)
}

func noSchedule(name string) error {
	return schema.Errorf(schema.CodeNotFound, "no schedule has the name %q", name)
}

// listSchedules returns a page. A cursor is the name that the next page starts at.
func (c *Coordinator) listSchedules(ctx context.Context, request schema.SchedulesRequest) (page schema.SchedulesReply, err error) {
	keys, err := c.schedules.Keys(ctx)
	if err != nil {
		return page, err
	}
	keys = slices.DeleteFunc(keys, func(key string) bool { return scheduleName(key) < request.Cursor })
	slices.SortFunc(keys, func(a, b string) int { return cmp.Compare(scheduleName(a), scheduleName(b)) })
	docs, err := c.schedules.GetAll(ctx, keys[:min(len(keys), schedulesPerPage+1)])
	if err != nil {
		return page, err
	}
	size := 0
	for i, doc := range docs {
		if i == schedulesPerPage || size > schedulesBytesOnPage {
			page.Cursor = scheduleName(doc.Key)
			break
		}
		if doc.Revision == 0 {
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
		Schedule: schema.Schedule{Name: name, Cron: e.Cron, Zone: e.Zone, Every: e.Every, Missed: e.Missed, Overlap: e.Overlap},
		Paused:   e.Paused, NextAt: e.Next,
	}
	if !e.Last.IsZero() {
		status.LastID = schema.TickID(name, e.Last)
	}
	err := codec.Unmarshal(e.Task, &status.Schedule.Task)
	return status, err
}
