package coordinator

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/timetable"
	"github.com/taskweir/taskweir/schema"
)

const (
	// maxTicking bounds the schedules that are worked on at once.
	maxTicking = 32
	// schedulePause spaces the tries after a failure, and the looks that heartbeats cause.
	schedulePause = time.Second
)

// A scheduler is what one replica knows of the schedules.
type scheduler struct {
	alarm alarm
	// announced holds the keys of schedules that have changed.
	announced chan string
	// creating keeps requests from passing the limit on schedules together.
	creating sync.Mutex

	// The rest is the loop's own. due says when to read each schedule again, and
	// seen is the revision up to which the collection has been followed.
	due  map[string]time.Time
	seen uint64
}

func (s *scheduler) note(key string, due time.Time) {
	if s.due[key] = due; due.IsZero() {
		delete(s.due, key)
	}
}

func (c *Coordinator) joinSchedules() error {
	c.schedules = store.NewCollection[timetable.Entry](c.store, "schedule")
	s := &c.scheduler
	s.announced, s.due = make(chan string, schema.MaxSchedules), map[string]time.Time{}
	s.alarm.within(0)
	return c.listen(c.replicaSubject("all", "schedule"), func(msg *nats.Msg) {
		if key := string(msg.Data); (schema.ScheduleRequest{Name: scheduleName(key)}).Validate() == nil {
			select {
			case s.announced <- scheduleKey(key):
			default: // following the collection finds it too
			}
		}
		s.alarm.within(0)
	})
}

// announceSchedule tells the replicas of a change. One that does not hear finds
// it on the collection, at the next heartbeat of a worker.
func (c *Coordinator) announceSchedule(key string) {
	c.scheduler.alarm.within(0)
	c.log.trouble("cannot announce a schedule", c.nc.Publish(c.replicaSubject("all", "schedule"), []byte(key)))
}

// runSchedules submits the tasks of the schedules until ctx ends. Every replica
// tries to take every tick, so none has to notice that another has died.
func (c *Coordinator) runSchedules(ctx context.Context) {
	s := &c.scheduler
	for s.alarm.wait(ctx) {
		if err := errors.Join(c.followSchedules(ctx), c.tickAll(ctx)); err != nil {
			c.log.trouble("cannot run the schedules", err)
			pause(ctx, schedulePause)
			s.alarm.within(0)
		}
		var earliest time.Time
		for _, due := range s.due {
			if earliest.IsZero() || due.Before(earliest) {
				earliest = due
			}
		}
		if !earliest.IsZero() {
			s.alarm.within(earliest.Sub(c.store.Now().UTC()))
		}
	}
}

// followSchedules learns of the schedules that have changed.
func (c *Coordinator) followSchedules(ctx context.Context) error {
	s := &c.scheduler
	if len(s.due) > 2*schema.MaxSchedules { // most were deleted unheard, which the collection does not show
		clear(s.due)
		s.seen = 0
	}
	for range len(s.announced) {
		s.note(<-s.announced, c.store.Now().UTC())
	}
	for range schema.MaxSchedules {
		doc, err := c.schedules.After(ctx, s.seen)
		if err != nil || doc.Revision == 0 {
			return err
		}
		s.seen = doc.Revision
		s.note(doc.Key, doc.Value.Due(doc.Written.UTC()))
	}
	s.alarm.within(0) // for the rest, after the ticks that are due
	return nil
}

// tickAll acts on the schedules that are due.
func (c *Coordinator) tickAll(ctx context.Context) error {
	var keys []string
	now := c.store.Now().UTC()
	for key, due := range c.scheduler.due {
		if !due.After(now) {
			keys = append(keys, key)
		}
	}
	if len(keys) == 0 {
		return nil
	}
	// This also sets the clock, which may have drifted in a long sleep.
	if intake, err := c.store.IntakeState(ctx); err != nil {
		return err
	} else if !intake.Open {
		return errors.New("storage is full")
	}
	var ticking errgroup.Group
	ticking.SetLimit(maxTicking)
	due := make([]time.Time, len(keys))
	for i, key := range keys {
		ticking.Go(func() (err error) {
			if due[i], err = c.tick(ctx, key); err != nil {
				due[i] = c.store.Now().UTC().Add(schedulePause)
				return fmt.Errorf("schedule %q: %w", scheduleName(key), err)
			}
			return nil
		})
	}
	c.log.trouble("cannot submit a schedule's task yet", ticking.Wait())
	for i, key := range keys {
		c.scheduler.note(key, due[i])
	}
	return nil
}
