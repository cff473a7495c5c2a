package intake

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/events"
	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/internal/record"
)

// admit stores submissions. It first writes the record of each id, which decides between duplicates.
// Then it writes the packs, pages and nodes. Admitting a submission twice changes nothing.
func (in *Intake) admit(ctx context.Context, chunk []admission) error {
	if len(chunk) == 0 {
		return nil
	}
	again, err := in.claimIDs(ctx, chunk)
	if err != nil {
		return err
	}
	var (
		pages      []pageAdmission
		duplicates []*admission
	)
	statuses := in.Events.NewBatch()
	for i := range chunk {
		switch a := &chunk[i]; {
		case a.refusal != nil && !a.made(a.stored.After) && a.ID != a.madeID:
			// Another task has this id. Store the refusal under a generated id, so that it is reported and harms nothing.
			again = append(again, *a)
			again[len(again)-1].ID = a.madeID
		case a.stored.After.Kind != record.Alias:
			a.tellDuplicate(ctx, statuses, a.watchersOf(a.stored.After), a.stored)
			pages = append(pages, pagesOf(a, a.stored.After)...)
		case a.late(a.stored):
			duplicates = append(duplicates, a)
		}
	}
	statuses.Flush()
	if err := in.admitPages(ctx, pages); err != nil {
		return err
	}
	for i := range chunk {
		if a := &chunk[i]; a.graphDraft != nil && a.made(a.stored.After) {
			if err := in.Tasks.AdmitNodes(ctx, a.stored.After, a.graphDraft, a.memberWatchers()); err != nil {
				return err
			}
		}
	}
	successors, err := in.resolveAliases(ctx, duplicates)
	if err != nil {
		return err
	}
	return in.admit(ctx, append(again, successors...))
}

// staleClaim is how long a claim may take before it is read again. After a longer stall, another
// replica may have admitted the messages, and moved some of their tasks out of their pack.
const staleClaim = time.Second

// claimIDs writes the record of each id, and saves the result in each admission's stored field. It
// then writes the packs, and returns the submissions that they lack.
func (in *Intake) claimIDs(ctx context.Context, chunk []admission) (successors []admission, err error) {
	earliest, err := in.earlierSubmissions(ctx, chunk)
	if err != nil {
		return nil, err
	}
	all := slices.Grow(earliest, len(chunk))
	for i := range chunk {
		all = append(all, &chunk[i])
	}
	err = in.create(ctx, func(c *creation) (err error) {
		began := time.Now()
		err = c.claim(ctx, all)
		if err == nil && time.Since(began) > staleClaim {
			err = c.claim(ctx, all)
		}
		if err == nil {
			successors, err = c.admitPacks(ctx, chunk)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return successors, in.finishEarlier(ctx, earliest)
}

// claim applies the submissions to the records of their ids. If a graph that is half removed still
// has an id, it finishes the removal first.
func (c *creation) claim(ctx context.Context, all []*admission) error {
	names, contenders := record.ByName(all, func(a **admission) record.Name { return record.NameOf((*a).ID) })
	changes, err := c.update(ctx, names, func(i int, current *record.Record) *record.Record {
		if halfRemoved(current) {
			return nil
		}
		return admitContenders(current, contenders[i])
	})
	var again []*admission
	for i, change := range changes {
		for _, a := range contenders[i] {
			a.stored = change
		}
		if err == nil && halfRemoved(change.After) {
			again = append(again, contenders[i]...)
			err = c.Tasks.Vacate(ctx, change.After)
		}
	}
	if err != nil || len(again) == 0 {
		return err
	}
	return c.claim(ctx, again)
}

func halfRemoved(r *record.Record) bool { return r != nil && r.Kind == record.Graph && !r.Holds(0) }

// admitContenders applies the submissions of one id to its record. The first submission creates
// the record, and the others watch it. It returns nil if nothing changes.
func admitContenders(current *record.Record, contenders []*admission) *record.Record {
	r := current
	if r == nil || r.Revision == contenders[0].replaces {
		r, contenders = contenders[0].newRecord(), contenders[1:]
	}
	for _, a := range contenders {
		if a.refusal == nil {
			r = cmp.Or(r.WithWatchers(a.watchersOf(r)...), r)
		}
	}
	if r == current {
		return nil
	}
	return r
}

// tellDuplicate sends a duplicate or a redelivery the statuses that were final before it arrived.
// It skips the submission that has just created the record, whose watchers were told already.
func (a *admission) tellDuplicate(ctx context.Context, statuses *events.Batch, watchers []record.Watcher, change store.Change) {
	if r := change.After; a.late(change) {
		statuses.Tell(ctx, watchers, r.Select(r.All()&^r.Unfinished()), lease.NotRunning)
	}
}
