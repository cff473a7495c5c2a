package coordinator

import (
	"context"
	"fmt"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// watchChunk bounds the records of one request that are in memory at once.
const watchChunk = 256

// watch adds a reply subject to tasks, and sends it their current statuses.
func (c *Coordinator) watch(ctx context.Context, request schema.WatchRequest) (reply schema.WatchReply, err error) {
	if err := c.checkWatch(request); err != nil {
		return reply, err
	}
	watcher := record.Watcher{Subject: request.ReplyTo, Interest: interestIn(request.Events)}
	reply.Missing = request.IDs
	err = c.afterIntake(ctx, func() (bool, error) {
		still := []string{}
		for chunk := range slices.Chunk(reply.Missing, watchChunk) {
			missing, err := c.watchStored(ctx, watcher, chunk)
			if err != nil {
				return false, err
			}
			still = append(still, missing...)
		}
		reply.Missing = still
		return len(still) == 0, nil
	})
	return reply, err
}

func (c *Coordinator) checkWatch(request schema.WatchRequest) error {
	if len(request.IDs) > schema.MaxWatchIDs {
		return invalidRequest(fmt.Errorf(`field "ids" has %d entries, and the limit is %d`, len(request.IDs), schema.MaxWatchIDs))
	}
	if err := c.checkReplyTo(request.ReplyTo); err != nil {
		return invalidRequest(fmt.Errorf(`field "reply_to": %w`, err))
	}
	if err := request.Events.Validate(); err != nil {
		return invalidRequest(fmt.Errorf(`field "events": %w`, err))
	}
	for _, id := range request.IDs {
		if err := checkID(id); err != nil {
			return err
		}
	}
	return nil
}

// watchStored watches those of the tasks that are stored, and returns the others.
func (c *Coordinator) watchStored(ctx context.Context, watcher record.Watcher, ids []string) (missing []string, err error) {
	targets, err := c.lookUp(ctx, ids)
	if err != nil {
		return nil, err
	}
	for i, t := range targets {
		if t.record == nil {
			missing = append(missing, ids[i])
		}
	}
	tasks := selectionsOf(slices.DeleteFunc(targets, func(t target) bool { return t.record == nil }))
	if err := c.addWatcher(ctx, watcher, tasks); err != nil {
		return nil, err
	}
	var held holders
	if watcher.Interest == record.AllEvents {
		held = c.inspect(ctx, tasks...)
	}
	watcher.Members = ^record.Members(0)
	events := c.newEventBatch()
	for _, s := range tasks {
		events.tell(ctx, []record.Watcher{watcher}, s, held.attempt)
	}
	events.flush()
	return missing, nil
}

// selectionsOf joins the targets that share a record.
func selectionsOf(targets []target) []selection {
	_, groups := byName(targets, func(t *target) record.Name { return t.record.Name() })
	selections := make([]selection, len(groups))
	for i, group := range groups {
		for _, t := range group {
			selections[i] = selection{t.record, selections[i].members | record.Member(t.index)}
		}
	}
	return selections
}

// addWatcher makes watcher hear of the tasks, and brings their records up to date.
// It leaves alone the records that have it already, as most do when a client
// catches up, or a crowd waits for one task.
func (c *Coordinator) addWatcher(ctx context.Context, watcher record.Watcher, tasks []selection) error {
	var unwatched []*selection
	var names []record.Name
	for i := range tasks {
		if watcher.Members = tasks[i].members; !tasks[i].record.Watches(watcher) {
			unwatched, names = append(unwatched, &tasks[i]), append(names, tasks[i].record.Name())
		}
	}
	changes, err := c.update(ctx, store.Advance, names, func(i int, current *record.Record) *record.Record {
		watcher.Members = unwatched[i].members
		return watched(current, []record.Watcher{watcher})
	})
	for i, change := range changes {
		if r := change.After; err == nil && r != nil {
			*unwatched[i] = selection{r, unwatched[i].members & r.All()}
		}
	}
	return err
}

// watched returns r with the watchers added, or nil if that changes nothing.
func watched(r *record.Record, watchers []record.Watcher) (next *record.Record) {
	for _, w := range watchers {
		if r != nil && !r.Watches(w) {
			if next == nil {
				next = r.Clone()
			}
			next.Watch(w)
		}
	}
	return next
}
