package intake

import (
	"context"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/internal/record"
)

// Aliases are written first, and a pack is created once, by compare-and-set. Its first version
// settles the fate of every alias that points to it, whichever replica wrote that version:
//
//   - A submission that owns an alias writes the pack, with all the members that it knows. After a
//     redelivery these may be fewer than the first writer meant.
//   - If the pack lacks its task, it never gets it. The submission then replaces the alias with a
//     record of its own.
//   - Another submission of the id replaces the alias only once the pack is known not to hold the task.
//
// So each id has one task, and has it before its message is acked.

// admitPacks writes the packs that the chunk's own aliases point to. It returns the submissions
// that a pack was written without.
func (c *creation) admitPacks(ctx context.Context, chunk []admission) (successors []admission, err error) {
	var owners []*admission
	for i := range chunk {
		if a := &chunk[i]; a.made(a.stored.After) && a.stored.After.Kind == record.Alias {
			owners = append(owners, a)
		}
	}
	names, groups := record.ByName(owners, targetOf)
	changes, err := c.update(ctx, names, func(i int, current *record.Record) *record.Record {
		if current != nil {
			return nil
		}
		return newPack(groups[i])
	})
	for i, change := range changes {
		for _, a := range groups[i] {
			if change.After.Lacks(a.stored.After.Number) {
				successors = append(successors, a.successor())
			}
		}
	}
	return successors, err
}

func targetOf(a **admission) record.Name {
	name, _ := (*a).stored.After.Target()
	return name
}

// successor returns a copy of the submission that replaces the alias of its id with a record of its own.
func (a *admission) successor() admission {
	successor := *a
	successor.placement, successor.replaces = placement{}, a.stored.After.Revision
	return successor
}

func newPack(owners []*admission) *record.Record {
	members := make([]record.PackMember, len(owners))
	for i, a := range owners {
		members[i] = record.PackMember{
			Submission: &a.Submission, Arrival: a.arrival, Alias: a.stored.After, Watchers: a.watchers,
			Follows: i > 0 && a.follows(owners[i-1]),
		}
	}
	return record.NewPack(members, owners[0].placement.size) // the first release sees only vacant places that are stored
}

// resolveAliases handles submissions whose id was already an alias: they watch the alias's task.
// If that task is gone, the submission is returned as a successor.
func (in *Intake) resolveAliases(ctx context.Context, duplicates []*admission) (successors []admission, err error) {
	missing, err := in.watchTargets(ctx, duplicates, false)
	if err != nil || len(missing) == 0 {
		return nil, err
	}
	// The replica that wrote an alias may have died before it wrote the pack, so write the pack here.
	// Waiting for a redelivery could stop the intake, because the redelivery may come to this replica.
	helped := map[uint64]bool{}
	for _, a := range missing {
		if number := a.stored.After.Origin.Message; !helped[number] && !a.made(a.stored.After) {
			helped[number] = true
			if err := in.finishPacks(ctx, number); err != nil {
				return nil, err
			}
		}
	}
	missing, err = in.watchTargets(ctx, missing, true)
	for _, a := range missing {
		if !a.made(a.stored.After) {
			successors = append(successors, a.successor())
		}
	}
	return successors, err
}

// finishPacks writes the packs of a message that another replica was given. It skips an acked
// message.
func (in *Intake) finishPacks(ctx context.Context, number uint64) error {
	e, err := in.Store.Unacked(ctx, number)
	if e == nil || err != nil {
		return err
	}
	for chunk := range in.chunks(*e) {
		if _, err := in.claimIDs(ctx, chunk); err != nil {
			return err
		}
	}
	return nil
}

// watchTargets adds the watchers of duplicates to the tasks of their aliases, and returns those whose
// task is missing. With settle, it writes a missing pack as vacant, so that the task stays missing.
func (in *Intake) watchTargets(ctx context.Context, duplicates []*admission, settle bool) (missing []*admission, err error) {
	names, groups := record.ByName(duplicates, targetOf)
	changes, err := in.Tasks.Update(ctx, store.Advance, names, func(i int, current *record.Record) *record.Record {
		if first := groups[i][0]; settle && current == nil && first.stored.After.PackID != "" {
			return record.NewVacantPack(first.stored.After.PackID, first.arrival)
		}
		var watchers []record.Watcher
		for _, a := range groups[i] {
			for _, w := range a.watchersOf(a.stored.After) {
				w.Members = record.Member(a.stored.After.Number)
				watchers = append(watchers, w)
			}
		}
		return current.WithWatchers(watchers...)
	})
	if err != nil {
		return nil, err
	}
	statuses := in.Events.NewBatch()
	for i, change := range changes {
		for _, a := range groups[i] {
			if r, index := change.After, a.stored.After.Number; r.Holds(index) {
				statuses.Tell(ctx, a.watchersOf(a.stored.After), r.Select(record.Member(index)&^r.Unfinished()), lease.NotRunning)
			} else {
				missing = append(missing, a)
			}
		}
	}
	statuses.Flush()
	return missing, nil
}
