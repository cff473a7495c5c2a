// Package tasks makes every change to a record, and does what follows from it: events,
// tickets, and the next moves of groups, graphs and flows. Outcomes, cancel, retry,
// resume and delete are all here.
//
// What a record holds, and how one change alters it, is decided in package record.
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

// Sweep is told of writes. It repeats the follow-up of those that were not processed.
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
}

// Update edits records. Whatever becomes of the call, the sweep will look at
// what it wrote.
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

// UpdateAndFollowUp edits records, and does what follows from that.
func (wr *Writer) UpdateAndFollowUp(ctx context.Context, purpose store.Purpose, names []record.Name, edit store.Edit) ([]store.Change, error) {
	changes, err := wr.Update(ctx, purpose, names, edit)
	if err != nil || len(changes) == 0 {
		return nil, err
	}
	follow := wr.NewFollowUp()
	for _, change := range changes {
		follow.add(ctx, change)
	}
	follow.Run(ctx) // the sweep repeats what fails
	return changes, nil
}

// AddWatcher makes watcher hear of the tasks, and brings their records up to date.
// It leaves alone the records that have it already, as most do when a client
// catches up, or a crowd waits for one task.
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
