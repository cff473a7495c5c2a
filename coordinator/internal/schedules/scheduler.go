// Package schedules stores recurring tasks, and submits a task for each tick. Package
// timetable decides when the ticks are.
package schedules

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/coordinator/internal/timetable"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/schema"
)

const (
	// maxTicking bounds the schedules that are worked on at once.
	maxTicking = 32
	// schedulePause is the time between tries after a failure, and between the checks that heartbeats cause.
	schedulePause = time.Second
)

// A Scheduler is one replica's view of the schedules.
type Scheduler struct {
	Store    *store.Store
	Lookup   *lookup.Reader
	Endpoint *transport.Endpoint
	Log      *loop.Logger

	schedules store.Collection[timetable.Entry]
	alarm     loop.Alarm
	// announced holds the keys of schedules that have changed.
	announced chan string
	// creating stops concurrent requests from exceeding the limit on schedules.
	creating sync.Mutex
	// outdated says that due and seen describe a collection that has been lost.
	outdated atomic.Bool

	// Only Run uses the remaining fields. due says when to read each schedule again. seen is the last
	// revision of the collection that follow has read.
	due  map[string]time.Time
	seen uint64
}

func (sc *Scheduler) note(key string, due time.Time) {
	if sc.due[key] = due; due.IsZero() {
		delete(sc.due, key)
	}
}

// Subscribe listens for changes to schedules. Call it before any other method.
func (sc *Scheduler) Subscribe() error {
	sc.schedules = store.NewCollection[timetable.Entry](sc.Store, "schedule")
	sc.announced, sc.due = make(chan string, schema.MaxSchedules), map[string]time.Time{}
	sc.alarm.Within(0)
	return sc.Endpoint.Listen(sc.Endpoint.ReplicaSubject("all", "schedule"), func(msg *nats.Msg) {
		if key := string(msg.Data); (schema.ScheduleRequest{Name: scheduleName(key)}).Validate() == nil {
			select {
			case sc.announced <- scheduleKey(key):
			default: // following the collection finds it too
			}
		}
		sc.alarm.Within(0)
	})
}

// Heartbeat makes the scheduler check for changes whose announcements it missed.
func (sc *Scheduler) Heartbeat() { sc.alarm.Within(schedulePause) }

// Forget makes the scheduler read all schedules again, after JetStream has lost data.
func (sc *Scheduler) Forget() {
	sc.outdated.Store(true)
	sc.alarm.Within(0)
}

// announce tells all replicas that a schedule has changed. A replica that misses this finds the
// change in the collection, at the next heartbeat of a worker.
func (sc *Scheduler) announce(key string) {
	sc.alarm.Within(0)
	sc.Log.Trouble("cannot announce a schedule", sc.Endpoint.Conn.Publish(sc.Endpoint.ReplicaSubject("all", "schedule"), []byte(key)))
}

// Run submits the tasks of the schedules until ctx ends. Every replica
// tries to take every tick, so none has to notice that another has died.
func (sc *Scheduler) Run(ctx context.Context) {
	for sc.alarm.Wait(ctx) {
		err := errors.Join(sc.follow(ctx), sc.tickAll(ctx))
		sc.Log.Report(loop.Schedules, err)
		if err != nil {
			loop.Sleep(ctx, schedulePause)
			sc.alarm.Within(0)
		}
		var earliest time.Time
		for _, due := range sc.due {
			if earliest.IsZero() || due.Before(earliest) {
				earliest = due
			}
		}
		if !earliest.IsZero() {
			sc.alarm.Within(earliest.Sub(sc.Store.Now().UTC()))
		}
	}
}

// follow reads the schedules that have changed, and notes when they are due.
func (sc *Scheduler) follow(ctx context.Context) error {
	mostlyDeleted := len(sc.due) > 2*schema.MaxSchedules // unannounced, and the collection shows no deletions
	if sc.outdated.Swap(false) || mostlyDeleted {
		clear(sc.due)
		sc.seen = 0
	}
	for range len(sc.announced) {
		sc.note(<-sc.announced, sc.Store.Now().UTC())
	}
	for range schema.MaxSchedules {
		doc, err := sc.schedules.After(ctx, sc.seen)
		if err != nil || doc.Revision == 0 {
			return err
		}
		sc.seen = doc.Revision
		sc.note(doc.Key, doc.Value.Due(doc.Written.UTC()))
	}
	sc.alarm.Within(0) // for the rest, after the ticks that are due
	return nil
}

// tickAll acts on the schedules that are due.
func (sc *Scheduler) tickAll(ctx context.Context) error {
	var keys []string
	now := sc.Store.Now().UTC()
	for key, due := range sc.due {
		if !due.After(now) {
			keys = append(keys, key)
		}
	}
	if len(keys) == 0 {
		return nil
	}
	// This also sets the clock, which may have drifted in a long sleep.
	if intake, err := sc.Store.IntakeState(ctx); err != nil {
		return err
	} else if !intake.Open {
		return &loop.Cause{Code: "storage_full", Message: "storage is full"}
	}
	var ticking errgroup.Group
	ticking.SetLimit(maxTicking)
	due := make([]time.Time, len(keys))
	for i, key := range keys {
		ticking.Go(func() (err error) {
			if due[i], err = sc.tick(ctx, key); err != nil {
				due[i] = sc.Store.Now().UTC().Add(schedulePause)
				return fmt.Errorf("schedule %q: %w", scheduleName(key), err)
			}
			return nil
		})
	}
	sc.Log.Trouble("cannot submit a schedule's task yet", ticking.Wait())
	for i, key := range keys {
		sc.note(key, due[i])
	}
	return nil
}
