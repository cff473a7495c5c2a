package schedules

import (
	"context"
	"errors"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/timetable"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/schema"
)

// overlapTimeout stops a schedule that waits for the intake from delaying the others.
const overlapTimeout = 250 * time.Millisecond

// tick reads a schedule again, submits the tasks that are due, and returns when it is next due.
//
// One replica takes a tick by storing it as pending. If that replica dies before it clears the
// tick, another replica submits the task. Both use the same id, so only one task is created.
func (sc *Scheduler) tick(ctx context.Context, key string) (time.Time, error) {
	ctx, cancel := context.WithTimeout(ctx, transport.RequestTimeout)
	defer cancel()
	for {
		doc, err := sc.schedules.Get(ctx, key)
		due := doc.Value.Due(doc.Written.UTC())
		if err != nil || due.IsZero() || due.After(sc.Store.Now().UTC()) {
			return due, err
		}
		if len(doc.Value.Pending) == 0 {
			if err = sc.takeTicks(ctx, &doc); errors.Is(err, store.ErrConflict) {
				continue
			}
		}
		if err == nil && len(doc.Value.Pending) > 0 {
			doc, err = sc.submitTicks(ctx, doc)
		}
		return doc.Value.Due(doc.Written.UTC()), err
	}
}

func (sc *Scheduler) takeTicks(ctx context.Context, doc *storedSchedule) error {
	e, name, unfinished := &doc.Value, scheduleName(doc.Key), false
	if e.Overlap == schema.OverlapSkip && !e.Last.IsZero() {
		quickly, cancel := context.WithTimeout(ctx, overlapTimeout)
		defer cancel()
		previous, err := sc.Lookup.Find(quickly, schema.TickID(name, e.Last))
		if err != nil && !errors.Is(err, schema.ErrNotFound) {
			return err
		}
		unfinished = err == nil && !previous.Task().State.Final()
	}
	first, now := e.Next, sc.Store.Now().UTC()
	if err := e.Advance(now, unfinished); err != nil {
		return err
	}
	err := sc.schedules.Put(ctx, doc)
	if err == nil && now.Sub(first) > timetable.Grace {
		sc.Log.Warn("a schedule has missed ticks", "schedule", name, "since", first, "missed", e.Missed, "tasks", len(e.Pending))
	}
	return err
}

// submitTicks submits the tasks of the pending ticks, and returns the updated schedule.
func (sc *Scheduler) submitTicks(ctx context.Context, doc storedSchedule) (storedSchedule, error) {
	var task schema.Submission
	if err := codec.Unmarshal(doc.Value.Task, &task); err != nil {
		return doc, err
	}
	for _, tick := range doc.Value.Pending {
		task.ID = schema.TickID(scheduleName(doc.Key), tick)
		body, err := codec.Marshal(task)
		if err == nil {
			err = sc.Store.Submit(ctx, nil, body)
		}
		if err != nil {
			return doc, err
		}
	}
	return sc.schedules.Update(ctx, doc.Key, func(current *storedSchedule) bool { return current.Value.Settle(doc.Value.Last) })
}
