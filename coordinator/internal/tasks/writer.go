// Package tasks makes every change to a record, and does the follow-up: it sends events, offers
// tickets, and advances groups, graphs and flows. Outcomes, cancel, retry, resume and delete are
// all here.
//
// Package record defines what a record holds, and how one change alters it.
package tasks

import (
	"context"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/dispatch"
	"github.com/taskweir/taskweir/coordinator/internal/events"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/coordinator/internal/metrics"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/internal/record"
)

// Sweep is told about writes. It repeats the follow-up of each write that is not reported as processed.
type Sweep interface {
	// Written says that records may have changed.
	Written()
	// Processed says that the follow-up of the changes has succeeded in epoch.
	Processed(epoch uint64, changes []store.Change, at record.Time)
}

// A Writer changes records. It is safe for concurrent use.
type Writer struct {
	Store      *store.Store
	Lookup     *lookup.Reader
	Dispatcher *dispatch.Dispatcher
	Events     *events.Publisher
	Endpoint   *transport.Endpoint
	Meter      *metrics.Meter
	Log        *loop.Logger
	Sweep      Sweep

	failures failureLog
	scatter  scatterLog
}

// Update edits records. Even if the call fails, the sweep will check what it wrote.
func (wr *Writer) Update(ctx context.Context, purpose store.Purpose, names []record.Name, edit store.Edit) ([]store.Change, error) {
	if len(names) == 0 {
		return nil, nil
	}
	defer wr.Sweep.Written()
	now := wr.Store.Now()
	return wr.Store.Update(ctx, purpose, names, func(i int, current *record.Record) *record.Record {
		next := edit(i, current)
		next.NoteRequeue(current, now)
		return next
	})
}

// UpdateAndFollowUp edits records, and runs the [FollowUp] of the changes.
func (wr *Writer) UpdateAndFollowUp(ctx context.Context, purpose store.Purpose, names []record.Name, edit store.Edit) ([]store.Change, error) {
	changes, err := wr.Update(ctx, purpose, names, edit)
	if err != nil || len(changes) == 0 {
		return nil, err
	}
	follow := wr.NewFollowUp()
	for _, change := range changes {
		follow.Add(ctx, change)
	}
	follow.Run(ctx) // the sweep repeats what fails
	return changes, nil
}

// AddWatcher adds watcher to the tasks, and replaces the records in tasks with the new versions.
// It skips records that already have the watcher. Most have it when a client catches up, or when
// many requests wait for one task.
func (wr *Writer) AddWatcher(ctx context.Context, watcher record.Watcher, tasks []record.Selection) error {
	var unwatched []*record.Selection
	var names []record.Name
	for i := range tasks {
		if watcher.Members = tasks[i].Members; !tasks[i].Record.Watches(watcher) {
			unwatched, names = append(unwatched, &tasks[i]), append(names, tasks[i].Record.Name())
		}
	}
	changes, err := wr.Update(ctx, store.Advance, names, func(i int, current *record.Record) *record.Record {
		watcher.Members = unwatched[i].Members
		return current.WithWatchers(watcher)
	})
	for i, change := range changes {
		if r := change.After; err == nil && r != nil {
			*unwatched[i] = r.Select(unwatched[i].Members & r.All())
		}
	}
	return err
}
