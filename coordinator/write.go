package coordinator

import (
	"context"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
)

// update edits records. Whatever becomes of the call, the sweep will look at
// what it wrote.
func (c *Coordinator) update(ctx context.Context, purpose store.Purpose, names []record.Name, edit store.Edit) ([]store.Change, error) {
	if len(names) == 0 {
		return nil, nil
	}
	defer c.sweepAlarm.within(sweepOnWrite)
	now := c.store.Now()
	return c.store.Update(ctx, purpose, names, func(i int, current *record.Record) *record.Record {
		next := edit(i, current)
		next.NoteRequeue(current, now)
		return next
	})
}

// updateAndFollowUp edits records, and does what follows from that.
func (c *Coordinator) updateAndFollowUp(ctx context.Context, purpose store.Purpose, names []record.Name, edit store.Edit) ([]store.Change, error) {
	changes, err := c.update(ctx, purpose, names, edit)
	if err != nil || len(changes) == 0 {
		return nil, err
	}
	follow := c.newFollowUp()
	for _, change := range changes {
		follow.add(ctx, change)
	}
	follow.run(ctx) // the sweep repeats what fails
	return changes, nil
}

// createAndFollowUp is [Coordinator.updateAndFollowUp] for the intake: new tasks beyond
// their type's backlog limit are stored as failed.
func (c *Coordinator) createAndFollowUp(ctx context.Context, names []record.Name, edit store.Edit) ([]store.Change, error) {
	if len(names) == 0 {
		return nil, nil
	}
	limits, err := c.currentLimits(ctx)
	if err != nil {
		return nil, err
	}
	b := backlog{Coordinator: c, limits: limits.Types}
	defer b.close(ctx)
	return c.updateAndFollowUp(ctx, b.purpose(len(names), edit), names, func(i int, current *record.Record) *record.Record {
		next := edit(i, current)
		b.screen(ctx, i, next)
		return next
	})
}

// updateSurely is update for edits that nothing will repeat. Only a write proves
// that a read was current, so those in doubt are tried again after one; see
// [store.Store.ReadLinearizable].
func (c *Coordinator) updateSurely(ctx context.Context, purpose store.Purpose, names []record.Name,
	inDoubt func(i int, change store.Change) bool, edit store.Edit,
) ([]store.Change, error) {
	changes, err := c.update(ctx, purpose, names, edit)
	if err != nil {
		return nil, err
	}
	var places []int
	var doubted []record.Name
	for i, change := range changes {
		if inDoubt(i, change) {
			places, doubted = append(places, i), append(doubted, names[i])
		}
	}
	if len(places) == 0 {
		return changes, nil
	}
	if _, err := c.store.Fence(ctx); err != nil {
		return nil, err
	}
	again, err := c.update(ctx, purpose, doubted, func(n int, current *record.Record) *record.Record { return edit(places[n], current) })
	for n, change := range again {
		changes[places[n]] = change
	}
	return changes, err
}
