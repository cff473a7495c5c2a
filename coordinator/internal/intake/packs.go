package intake

import (
	"context"
	"iter"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// A pack is written again whenever one of its tasks ends, so it is only worth it for many small
// tasks.
const (
	minPack      = 16
	maxPackBytes = 16 << 10
)

// inPacks splits the admissions of a message into runs. A run that is long enough shares a pack. A
// redelivered message must be split at the same places.
func inPacks(admissions iter.Seq[admission]) iter.Seq[[]admission] {
	return func(yield func([]admission) bool) {
		var run []admission
		bytes := 0
		flush := func() bool {
			for i := 0; len(run) >= minPack && i < len(run); i++ {
				run[i].pack, run[i].place = len(run), i
			}
			return len(run) == 0 || yield(run)
		}
		for a := range admissions {
			if bytes += len(a.Args); len(run) == record.PageSize || len(run) > 0 && (bytes > maxPackBytes || !a.canSharePack(&run[0])) {
				if !flush() {
					return
				}
				run, bytes = run[:0], len(a.Args)
			}
			run = append(run, a)
		}
		flush()
	}
}

func (a *admission) canSharePack(b *admission) bool {
	return a.refusal == nil && b.refusal == nil && record.CanSharePack(&a.Submission, &b.Submission) && slices.Equal(a.watchers, b.watchers)
}

// admitPacks writes the packs of a chunk. Their aliases must be stored already. It returns the
// submissions that won their ids after their pack was written; these need records of their own.
func (in *Intake) admitPacks(ctx context.Context, chunk []admission) (successors []admission, err error) {
	var runs [][]admission
	var packs []*record.Record
	var names []record.Name
	for i := range chunk {
		if first := &chunk[i]; first.pack > 0 && first.place == 0 {
			run := chunk[i : i+first.pack]
			if r := newPack(run); r.All() != 0 {
				runs, packs, names = append(runs, run), append(packs, r), append(names, r.Name())
			}
		}
	}
	changes, err := in.createAndFollowUp(ctx, names, func(i int, current *record.Record) *record.Record {
		if current != nil {
			return nil
		}
		return packs[i].Clone()
	})
	for i, change := range changes {
		for place := range (packs[i].All() & change.After.In(record.Vacant)).Indexes() {
			successors = append(successors, runs[i][place].successor())
		}
	}
	return successors, err
}

// successor returns a copy of the submission that replaces the alias of its id with a record of its own.
func (a *admission) successor() admission {
	successor := *a
	successor.pack, successor.replaces = 0, a.stored.After.Revision
	return successor
}

func newPack(run []admission) *record.Record {
	subs, aliases := make([]*schema.Submission, len(run)), make([]*record.Record, len(run))
	for i := range run {
		subs[i] = &run[i].Submission
		if r := run[i].stored.After; run[i].made(r) && r.Kind == record.Alias {
			aliases[i] = r
		}
	}
	r := record.NewPack(subs, run[0].arrival, aliases)
	for _, w := range run[0].watchers {
		r.Watch(w)
	}
	return r
}

// resolveAliases handles submissions whose id was already an alias: they watch the alias's task.
// If that task is gone, the submission is returned as a successor.
func (in *Intake) resolveAliases(ctx context.Context, duplicates []*admission) (successors []admission, err error) {
	missing, err := in.watchTargets(ctx, duplicates)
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
	missing, err = in.watchTargets(ctx, missing)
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
		if err := in.claimIDs(ctx, chunk); err != nil {
			return err
		}
		if _, err := in.admitPacks(ctx, chunk); err != nil {
			return err
		}
	}
	return nil
}

func (in *Intake) watchTargets(ctx context.Context, duplicates []*admission) (missing []*admission, err error) {
	names, groups := record.ByName(duplicates, func(a **admission) record.Name {
		name, _ := (*a).stored.After.Target()
		return name
	})
	changes, err := in.Tasks.Update(ctx, store.Advance, names, func(i int, current *record.Record) *record.Record {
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
