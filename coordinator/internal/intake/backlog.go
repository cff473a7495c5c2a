package intake

import (
	"context"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

const backlogLock = "backlog"

// A backlog counts the waiting tasks while new ones are admitted. A lock lets only one replica do
// this at a time. While the throttle is unavailable, all tasks are admitted.
type backlog struct {
	*Intake
	limits map[string]schema.TypeLimits
	// waiting stays nil until a task of a type with a limit arrives.
	waiting map[string]int
	added   map[int]addition // by the index of the record in the update
}

type addition struct {
	typ   string
	tasks int
}

// purpose makes the update read the records first if a limit applies to any of them. Otherwise a
// duplicate would count as new, and use up the room of a task that really is new.
func (b *backlog) purpose(records int, edit store.Edit) store.Purpose {
	if !b.anyLimit() {
		return store.Create
	}
	for i := range records {
		if b.covers(edit(i, nil)) {
			return store.Advance
		}
	}
	return store.Create
}

func (b *backlog) anyLimit() bool {
	for _, l := range b.limits {
		if l.Backlog > 0 {
			return true
		}
	}
	return false
}

// covers reports whether r is a new record with tasks that a limit counts.
func (b *backlog) covers(r *record.Record) bool {
	return r != nil && r.Revision == 0 && r.LastGeneration != 0 && b.limits[r.Spec.Type].Backlog > 0
}

// screen fails the tasks of a new record that are over the limit.
func (b *backlog) screen(ctx context.Context, place int, r *record.Record) {
	if earlier, ok := b.added[place]; ok { // the earlier write lost its compare-and-set
		b.waiting[earlier.typ] -= earlier.tasks
		delete(b.added, place)
	}
	if !b.covers(r) || b.waiting == nil && !b.open(ctx) {
		return
	}
	typ, limit, added := r.Spec.Type, b.limits[r.Spec.Type].Backlog, 0
	for index := range r.Unfinished().Indexes() {
		if b.waiting[typ]+added < limit {
			added++
		} else {
			r.Refuse(index, schema.Errorf(schema.CodeBacklogFull, "type %q has its limit of %d waiting tasks; retry this one later", typ, limit))
		}
	}
	b.waiting[typ] += added
	b.added[place] = addition{typ, added}
}

func (b *backlog) open(ctx context.Context) bool {
	b.waiting, b.added = map[string]int{}, map[int]addition{}
	var counts throttle.Stats
	err := b.Shutdown.Poll(ctx, func() (bool, error) { return b.Dispatcher.TryLock(ctx, backlogLock) })
	if err == nil {
		counts, err = b.Dispatcher.StatsSoFar(ctx)
	}
	if err != nil {
		b.limits = nil
	}
	for typ, n := range counts.Types {
		b.waiting[typ] = n.Queued + n.Scheduled
	}
	return err == nil
}

func (b *backlog) close(ctx context.Context) {
	if b.waiting != nil && b.limits != nil {
		b.Dispatcher.Unlock(ctx, backlogLock)
	}
}
