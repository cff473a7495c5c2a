package schedules_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/taskweir/taskweir/coordinator/internal/parttest"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

func hourly(name string) schema.Schedule {
	return schema.Schedule{Name: name, Every: schema.Duration(time.Hour), Task: schema.Submission{Type: "mail"}}
}

func TestDeclaringAScheduleAgainKeepsItsTickAndItsPause(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	first, err := p.Scheduler.Set(p.Ctx, hourly("a"))
	p.Check(err)
	again, err := p.Scheduler.Set(p.Ctx, hourly("a"))
	p.Check(err)
	if first.NextAt.IsZero() || !again.NextAt.Equal(first.NextAt) {
		t.Errorf("the next tick moved from %v to %v", first.NextAt, again.NextAt)
	}
	_, err = p.Scheduler.Pause(p.Ctx, schema.ScheduleRequest{Name: "a"})
	p.Check(err)
	again, err = p.Scheduler.Set(p.Ctx, hourly("a"))
	p.Check(err)
	if !again.Paused {
		t.Error("the schedule is no longer paused")
	}
}

func TestADeletedScheduleStaysDeletedAfterACrashOfNATS(t *testing.T) {
	t.Parallel()
	server := testbed.NATS(t)
	p := parttest.New(t, server.Connect(t))
	for _, name := range []string{"kept", "deleted"} {
		_, err := p.Scheduler.Set(p.Ctx, hourly(name))
		p.Check(err)
	}
	request := schema.ScheduleRequest{Name: "deleted"}
	_, err := p.Scheduler.Pause(p.Ctx, request) // a second version, as each tick writes
	p.Check(err)
	_, err = p.Scheduler.Delete(p.Ctx, request)
	p.Check(err)

	p = parttest.New(t, server.CrashCopy().Connect(t))
	page, err := p.Scheduler.List(p.Ctx, schema.SchedulesRequest{})
	p.Check(err)
	if len(page.Schedules) != 1 || page.Schedules[0].Schedule.Name != "kept" {
		t.Fatalf("the schedules are %+v, want only the one that was kept", page.Schedules)
	}
	_, err = p.Scheduler.Unpause(p.Ctx, request)
	parttest.WantError(t, err, schema.CodeNotFound, "no schedule")
	_, err = p.Scheduler.Set(p.Ctx, hourly("deleted"))
	p.Check(err)
	_, err = p.Scheduler.Pause(p.Ctx, request)
	p.Check(err)
}

func TestListPagesInTheOrderOfNames(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	var want, got []string
	for i := range 35 {
		// A dot sorts before a letter in a name, and after it in the stored key.
		want = append(want, fmt.Sprintf("s%02d.x", i), fmt.Sprintf("s%02dx", i))
	}
	for _, name := range slices.Backward(want) {
		_, err := p.Scheduler.Set(p.Ctx, hourly(name))
		p.Check(err)
	}
	var request schema.SchedulesRequest
	for range 2 {
		page, err := p.Scheduler.List(p.Ctx, request)
		p.Check(err)
		for _, status := range page.Schedules {
			got = append(got, status.Schedule.Name)
		}
		request.Cursor = page.Cursor
	}
	if !slices.Equal(got, want) || request.Cursor != "" {
		t.Errorf("two pages list %q and end with the cursor %q, want %q", got, request.Cursor, want)
	}
}

func TestRefusedRequestStoresNoSchedule(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	s := hourly("a")
	s.Task.ReplyTo = "elsewhere.a"
	_, err := p.Scheduler.Set(p.Ctx, s)
	parttest.WantError(t, err, schema.CodeInvalidRequest, "reply_to")
	_, err = p.Scheduler.Pause(p.Ctx, schema.ScheduleRequest{Name: "a"})
	parttest.WantError(t, err, schema.CodeNotFound, `"a"`)
	_, err = p.Scheduler.Delete(p.Ctx, schema.ScheduleRequest{Name: "a"})
	parttest.WantError(t, err, schema.CodeNotFound, `"a"`)
}
