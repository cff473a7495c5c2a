package coordinator

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/coordinator/internal/timetable"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

const (
	eachSecond = schema.Duration(time.Second)
	eachYear   = schema.Duration(365 * 24 * time.Hour)
)

var scheduled = schema.Define[int, int]("scheduled")

func (r *rig) setSchedule(s schema.Schedule) schema.ScheduleStatus {
	r.t.Helper()
	status, err := client.Schedule(r.context(), r.client, s, scheduled, 7)
	if err != nil {
		r.t.Fatal(err)
	}
	return status
}

type storedSchedule = store.Document[timetable.Entry]

func schedulesOf(c *Coordinator) store.Collection[timetable.Entry] {
	return store.NewCollection[timetable.Entry](c.store, "schedule")
}

func (r *rig) storedSchedule(c *Coordinator, name string) storedSchedule {
	r.t.Helper()
	doc, err := schedulesOf(c).Get(r.context(), strings.ReplaceAll(name, ".", "~"))
	if err != nil {
		r.t.Fatal(err)
	}
	return doc
}

// plantSchedule stores a schedule as a replica would that died before announcing it.
func (r *rig) plantSchedule(c *Coordinator, name string, e timetable.Entry) {
	r.t.Helper()
	e.Task = []byte(`{"type":"scheduled","args":7}`)
	if err := schedulesOf(c).Put(r.context(), &storedSchedule{Key: strings.ReplaceAll(name, ".", "~"), Value: e}); err != nil {
		r.t.Fatal(err)
	}
}

// awaitTicks waits until the schedule has n tasks, and returns all their planned times.
func (r *rig) awaitTicks(name string, n int) (planned []time.Time) {
	r.t.Helper()
	testbed.Eventually(r.t, fmt.Sprint(n, " tasks of ", name), func() bool {
		planned = nil
		for status, err := range r.client.List(r.context(), client.Filter{}) {
			if err != nil {
				r.t.Fatal(err)
			}
			if text, ok := strings.CutPrefix(status.ID, name+"@"); ok {
				tick, err := time.Parse(time.RFC3339, text)
				if err != nil || status.SubmittedAt.Before(tick) {
					r.t.Fatalf("%s was submitted at %v (%v)", status.ID, status.SubmittedAt, err)
				}
				planned = append(planned, tick)
			}
		}
		slices.SortFunc(planned, time.Time.Compare)
		planned = slices.Compact(planned)
		return len(planned) >= n
	})
	return planned
}

func TestScheduleGivesOneTaskPerTickWhileReplicasStop(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	var stops []func()
	for _, skew := range []time.Duration{0, 10 * time.Minute, -10 * time.Minute} {
		c, err := open(r.context(), r.nats.Connect(t), r.config(Config{}), func() time.Time { return time.Now().Add(skew) }, openThrottle)
		if err != nil {
			t.Fatal(err)
		}
		stops = append(stops, testbed.Background(t, "coordinator", c.Run))
	}
	first := r.setSchedule(schema.Schedule{Name: "a.b", Every: eachSecond, Missed: schema.MissedAll}).NextAt
	for _, stop := range stops[:2] {
		planned := r.awaitTicks("a.b", len(r.awaitTicks("a.b", 0))+1)
		time.Sleep(time.Until(planned[len(planned)-1].Add(time.Second - 2*time.Millisecond))) // to stop just before a tick
		stop()
	}
	r.awaitTicks("a.b", len(r.awaitTicks("a.b", 0))+2)
	paused, err := r.client.PauseSchedule(r.context(), "a.b")
	if err != nil {
		t.Fatal(err)
	}
	last, _ := time.Parse(time.RFC3339, strings.TrimPrefix(paused.LastID, "a.b@"))
	want := int(last.Sub(first)/time.Second) + 1
	if planned := r.awaitTicks("a.b", want); len(planned) != want || !planned[0].Equal(first) || !planned[want-1].Equal(last) {
		t.Errorf("the ticks from %v to %v have tasks for %v", first, last, planned)
	}
}

func TestScheduleLeftByADeadReplicaIsFoundOnAHeartbeat(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	c := r.coordinator(Config{Lease: 3 * time.Second}, time.Now)
	r.setSchedule(schema.Schedule{Name: "first", Every: eachSecond})
	r.awaitTicks("first", 1) // so the look at the start is over
	if _, err := r.client.DeleteSchedule(r.context(), "first"); err != nil {
		t.Fatal(err)
	}

	timing := timetable.Timing{Cron: "@yearly"}
	year := func(n int) time.Time { return time.Date(time.Now().UTC().Year()+n, 1, 1, 0, 0, 0, 0, time.UTC) }
	r.plantSchedule(c, "pending", timetable.Entry{Timing: timing, Next: year(1), Last: year(0), Pending: []time.Time{year(0)}})
	r.plantSchedule(c, "latest", timetable.Entry{Timing: timing, Next: year(-2)})
	r.plantSchedule(c, "all", timetable.Entry{Timing: timing, Next: year(-2), Missed: schema.MissedAll})
	worker.Handle(r.worker(), scheduled, func(_ context.Context, n int) (int, error) { return n, nil })
	for name, want := range map[string][]time.Time{"pending": {year(0)}, "latest": {year(0)}, "all": {year(-2), year(-1), year(0)}} {
		if got := r.awaitTicks(name, len(want)); !slices.Equal(got, want) {
			t.Errorf("%s has tasks for %v, want %v", name, got, want)
		}
		testbed.Eventually(t, "the tick to be submitted", func() bool { return len(r.storedSchedule(c, name).Value.Pending) == 0 })
	}

	// The other way to die is between submitting and settling.
	id := schema.TickID("submitted", year(0))
	future, err := client.Submit(r.context(), r.client, scheduled, 8, client.WithID(id))
	if err != nil {
		t.Fatal(err)
	}
	r.plantSchedule(c, "submitted", timetable.Entry{Timing: timing, Next: year(1), Last: year(0), Pending: []time.Time{year(0)}})
	testbed.Eventually(t, "the tick to be submitted", func() bool { return len(r.storedSchedule(c, "submitted").Value.Pending) == 0 })
	if got, err := future.Wait(r.context()); err != nil || got != 8 || len(r.awaitTicks("submitted", 1)) != 1 {
		t.Errorf("the task that was there already gave %d, %v", got, err)
	}
}

func TestScheduleSkipsTicksWhileItsTaskIsUnfinished(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	c := r.coordinator(Config{}, time.Now)
	r.setSchedule(schema.Schedule{Name: "s", Every: eachSecond, Overlap: schema.OverlapSkip})
	first := r.awaitTicks("s", 1)[0]
	next := r.storedSchedule(c, "s").Value.Next
	testbed.Eventually(t, "another tick to pass", func() bool { return r.storedSchedule(c, "s").Value.Next.After(next) })
	if _, err := r.client.Cancel(r.context(), schema.TickID("s", first)); err != nil {
		t.Fatal(err)
	}
	if planned := r.awaitTicks("s", 2); len(planned) != 2 || !planned[1].After(next) {
		t.Errorf("the tick at %v should have no task: %v", next, planned)
	}
}

func TestScheduleDeclaredAgainChangesNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	c, ctx := r.coordinator(Config{}, time.Now), r.context()
	s := schema.Schedule{Name: "s", Every: eachYear, Task: schema.Submission{
		Type: "t", Args: json.RawMessage(`["<&>",9007199254740993]`), Requires: map[string]string{"a": "1", "b": "2", "c": "3"},
	}}
	_, created := r.client.SetSchedule(ctx, s)
	_, paused := r.client.PauseSchedule(ctx, "s")
	if err := errors.Join(created, paused); err != nil {
		t.Fatal(err)
	}
	revision := r.storedSchedule(c, "s").Revision
	for range 10 {
		status, err := r.client.SetSchedule(ctx, s)
		if err != nil || string(status.Schedule.Task.Args) != string(s.Task.Args) || r.storedSchedule(c, "s").Revision != revision {
			t.Fatalf("it was written again, or came back as %+v: %v", status, err)
		}
	}
	if status := r.setSchedule(schema.Schedule{Name: "s", Cron: "@daily"}); !status.Paused || status.Schedule.Every != 0 || status.Schedule.Task.Type != "scheduled" {
		t.Errorf("replaced, it is %+v", status)
	}
}

func TestSchedulesAreBoundedAndListedInPages(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	c := r.coordinator(Config{}, time.Now)
	withArgs := func(name string, size int) error {
		_, err := client.Schedule(r.context(), r.client, schema.Schedule{Name: name, Every: eachYear}, schema.Define[string, int]("t"), strings.Repeat("x", size))
		return err
	}
	var want []string
	for i := range schema.MaxSchedules {
		name := fmt.Sprintf("s%c%03d", ".x"[min(i/20, 1)], i)
		if want = append(want, name); i >= 20 { // the first ones fill more than a message
			r.plantSchedule(c, name, timetable.Entry{Timing: timetable.Timing{Every: eachYear}, Paused: true})
		} else if err := withArgs(name, schema.MaxScheduleTaskBytes-100); err != nil {
			t.Fatal(err)
		}
	}
	if err := withArgs("more", 1); !errors.Is(err, schema.ErrInvalidRequest) || !strings.Contains(err.Error(), "1000 schedules") {
		t.Errorf("one too many: %v", err)
	}
	if err := withArgs(want[0], schema.MaxScheduleTaskBytes); !errors.Is(err, schema.ErrTooLarge) {
		t.Errorf("too large: %v", err)
	}
	if err := withArgs(want[0], 1); err != nil {
		t.Errorf("replacing one at the limit: %v", err)
	}
	var got []string
	for status, err := range r.client.Schedules(r.context()) {
		if err != nil {
			t.Fatal(err)
		}
		got = append(got, status.Schedule.Name)
	}
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Errorf("listed %v", got)
	}
}

func TestSchedulesThatAreIllFormedAreRefusedWithTheCause(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.coordinator(Config{}, time.Now)
	nc := r.nats.Connect(t)
	const task, named = `,"task":{"type":"t"}`, `"name":"s",`
	for fields, cause := range map[string]string{
		`"name":"a.*","every":"1s"` + task:   `field "name": "a.*" must be`,
		`"name":"s"` + task:                  `is required, unless "cron"`,
		named + `"every":"-1s"` + task:       `-1s is not between 1s and`,
		named + `"every":"9000h"` + task:     `is not between 1s and`,
		named + `"every":"1.5s"` + task:      `not a whole number of seconds`,
		named + `"every":"1y"` + task:        `"1y" is not a duration`,
		named + `"cron":"0 0 31 4 *"` + task: `never fire`,
		named + `"corn":"@daily"` + task:     `field "corn" is unknown`,

		named + `"cron":"@daily","every":"1s"` + task:                 `together with "cron"`,
		named + `"cron":"@daily","zone":"Berlin"` + task:              `"Berlin" is not a time zone`,
		named + `"every":"1s","zone":"UTC"` + task:                    `applies only to "cron"`,
		named + `"every":"1s","missed":"some"` + task:                 `field "missed"`,
		named + `"every":"1s","overlap":"no"` + task:                  `field "overlap"`,
		named + `"every":"1s","missed":"all","overlap":"skip"` + task: `cannot be "skip" while`,
		named + `"every":"1s"`:                                        `a task type is required`,
		named + `"every":"1s","task":{"type":"t","id":"i"}`:           `cannot have "id"`,
		named + `"every":"1s","task":{"type":"t","priority":10}`:      `field "task": field "priority"`,
		named + `"every":"1s","task":{"type":"t","reply_to":"x.y"}`:   `does not start with`,
	} {
		msg, err := nc.RequestWithContext(r.context(), r.namespace.API(schema.OpSetSchedule), []byte("{"+fields+"}"))
		if err != nil {
			t.Fatal(err)
		}
		var reply schema.ErrorReply
		if json.Unmarshal(msg.Data, &reply) != nil || reply.Error == nil ||
			reply.Error.Code != schema.CodeInvalidRequest || !strings.Contains(reply.Error.Message, cause) {
			t.Errorf("{%s}: got %s, want %s", fields, msg.Data, cause)
		}
	}
	for status, err := range r.client.Schedules(r.context()) {
		t.Errorf("%+v was stored (%v)", status, err)
	}
}
