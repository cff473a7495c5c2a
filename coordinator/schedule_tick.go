package coordinator

import (
	"context"
	"errors"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/timetable"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/schema"
)

// overlapPatience keeps a schedule that waits for the intake from holding up the others.
const overlapPatience = 250 * time.Millisecond

// tick reads a schedule afresh, does what is due, and returns when to come again.
//
// One replica takes a tick, by a write that notes the task as owed. If it dies
// before it has settled that, another submits the task, and the id makes the two one.
func (c *Coordinator) tick(ctx context.Context, key string) (time.Time, error) {
	ctx, cancel := context.WithTimeout(ctx, requestPatience)
	defer cancel()
	for {
		doc, err := c.schedules.Get(ctx, key)
		due := doc.Value.Due(doc.Written.UTC())
		if err != nil || due.IsZero() || due.After(c.store.Now().UTC()) {
			return due, err
		}
		if len(doc.Value.Owed) == 0 {
			if err = c.takeTicks(ctx, &doc); errors.Is(err, store.ErrConflict) {
				continue
			}
		}
		if err == nil && len(doc.Value.Owed) > 0 {
			doc, err = c.payTicks(ctx, doc)
		}
		return doc.Value.Due(doc.Written.UTC()), err
	}
}

func (c *Coordinator) takeTicks(ctx context.Context, doc *storedSchedule) error {
	e, name, unfinished := &doc.Value, scheduleName(doc.Key), false
	if e.Overlap == schema.OverlapSkip && !e.Last.IsZero() {
		quickly, cancel := context.WithTimeout(ctx, overlapPatience)
		defer cancel()
		previous, err := c.find(quickly, schema.TickID(name, e.Last))
		if err != nil && !errors.Is(err, schema.ErrNotFound) {
			return err
		}
		unfinished = err == nil && !previous.record.Tasks[previous.index].State.Final()
	}
	first, now := e.Next, c.store.Now().UTC()
	if err := e.Advance(now, unfinished); err != nil {
		return err
	}
	err := c.schedules.Put(ctx, doc)
	if err == nil && now.Sub(first) > timetable.Grace {
		c.log.Warn("a schedule has missed ticks", "schedule", name, "since", first, "missed", e.Missed, "tasks", len(e.Owed))
	}
	return err
}

// payTicks submits the tasks that doc owes, and returns the schedule after that.
func (c *Coordinator) payTicks(ctx context.Context, doc storedSchedule) (storedSchedule, error) {
	var task schema.Submission
	if err := codec.Unmarshal(doc.Value.Task, &task); err != nil {
		return doc, err
	}
	for _, tick := range doc.Value.Owed {
		task.ID = schema.TickID(scheduleName(doc.Key), tick)
		body, err := codec.Marshal(task)
		if err == nil {
			err = c.store.Submit(ctx, nil, body)
		}
		if err != nil {
			return doc, err
		}
	}
	return c.schedules.Update(ctx, doc.Key, func(current *storedSchedule) bool { return current.Value.Settle(doc.Value.Last) })
}
