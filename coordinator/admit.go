package coordinator

import (
	"cmp"
	"context"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
)

// admit writes the record of each id, which decides among duplicates, and then
// the packs, pages and nodes. Admitting a submission twice changes nothing.
func (c *Coordinator) admit(ctx context.Context, chunk []admission) error {
	if len(chunk) == 0 {
		return nil
	}
	if err := c.claimIDs(ctx, chunk); err != nil {
		return err
	}
	again, err := c.admitPacks(ctx, chunk)
	if err != nil {
		return err
	}
	var (
		pages      []pageAdmission
		latecomers []*admission
	)
	events := c.newEventBatch()
	for i := range chunk {
		switch a := &chunk[i]; {
		case a.refusal != nil && !a.made(a.stored.After) && a.ID != a.madeID:
			// It must neither harm the task that has the id, nor go unreported.
			again = append(again, *a)
			again[len(again)-1].ID = a.madeID
		case a.stored.After.Kind != record.Alias:
			events.tellLatecomer(ctx, a, a.watchers, a.stored)
			pages = append(pages, pagesOf(a, a.stored.After)...)
		case a.late(a.stored):
			latecomers = append(latecomers, a)
		}
	}
	events.flush()
	if err := c.admitPages(ctx, pages); err != nil {
		return err
	}
	for i := range chunk {
		if a := &chunk[i]; a.graphDraft != nil && a.made(a.stored.After) {
			if err := c.admitNodes(ctx, a.stored.After, a.graphDraft, a.memberWatchers()); err != nil {
				return err
			}
		}
	}
	heirs, err := c.resolveAliases(ctx, latecomers)
	if err != nil {
		return err
	}
	return c.admit(ctx, append(again, heirs...))
}

// claimIDs writes the record of each id, and notes in each admission what became of it.
func (c *Coordinator) claimIDs(ctx context.Context, chunk []admission) error {
	firsts, err := c.forerunners(ctx, chunk)
	if err != nil {
		return err
	}
	all := slices.Grow(firsts, len(chunk))
	for i := range chunk {
		all = append(all, &chunk[i])
	}
	names, rivals := byName(all, func(a **admission) record.Name { return record.NameOf((*a).ID) })
	changes, err := c.createAndFollowUp(ctx, names, func(i int, current *record.Record) *record.Record {
		return admitRivals(current, rivals[i])
	})
	for i, change := range changes {
		for _, a := range rivals[i] {
			a.stored = change
		}
	}
	if err != nil {
		return err
	}
	return c.finishForerunners(ctx, firsts)
}

// admitRivals returns what the submissions of one id make of its record, or nil
// if they change nothing. The first makes the record, and the others watch it.
func admitRivals(current *record.Record, rivals []*admission) *record.Record {
	r := current
	if r == nil || r.Revision == rivals[0].replaces || r.Kind == record.Graph && !r.Holds(0) {
		r, rivals = rivals[0].newRecord(), rivals[1:]
	}
	for _, a := range rivals {
		if a.refusal == nil {
			r = cmp.Or(watched(r, a.watchers), r)
		}
	}
	if r == current {
		return nil
	}
	return r
}

// tellLatecomer sends a duplicate, or a redelivery, the statuses that were final
// before it came. The submission that has just made the record has heard already.
func (b *eventBatch) tellLatecomer(ctx context.Context, a *admission, watchers []record.Watcher, change store.Change) {
	if r := change.After; a.late(change) {
		b.tell(ctx, watchers, selection{r, r.All() &^ r.Unfinished()}, nowhere)
	}
}
