package intake

import (
	"context"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
)

// When two submissions have the same id, the one that the intake stored first must win. But a
// slower or dead replica may hold that one. So before a replica claims an id that a client chose,
// it reads the earlier messages that it was not given. If one of them has that id, the replica
// claims the id for that earlier submission. A single replica is given every message, and so reads
// nothing.

// An intakeView is what a replica knows of the messages that are not acked. Only the
// intake loop uses it.
type intakeView struct {
	// given has the numbers of the messages that are being admitted here, in order.
	given []uint64
	// Every message up to known was given to this replica, or is acked, or is in elsewhere.
	known uint64
	// elsewhere has, for each id, the numbers of the messages that submit it, in order.
	elsewhere map[string][]uint64
}

// begin notes the messages to be admitted next, which are in order.
func (v *intakeView) begin(envelopes []store.Envelope) {
	v.given = v.given[:0]
	for _, e := range envelopes {
		if v.given = append(v.given, e.Number); e.Number == v.known+1 {
			v.known++
		}
	}
}

// forgetUpTo drops the messages up to number, which are acked.
func (v *intakeView) forgetUpTo(number uint64) {
	v.known = max(v.known, number)
	for id, numbers := range v.elsewhere {
		if acked, _ := slices.BinarySearch(numbers, number+1); acked == len(numbers) {
			delete(v.elsewhere, id)
		} else {
			v.elsewhere[id] = numbers[acked:]
		}
	}
}

// earlierSubmissions returns, for each id in chunk, the first earlier submission of that id that
// is still in the intake.
func (in *Intake) earlierSubmissions(ctx context.Context, chunk []admission) (earliest []*admission, err error) {
	if !slices.ContainsFunc(chunk, func(a admission) bool { return a.contested() }) {
		return nil, nil
	}
	if err := in.lookElsewhere(ctx); err != nil || len(in.view.elsewhere) == 0 {
		return nil, err
	}
	open := map[string]*admission{} // the chunk's first submission of each id, until an earlier one is found
	var candidates []uint64
	for i := range chunk {
		if a := &chunk[i]; a.contested() && open[a.ID] == nil && in.view.elsewhere[a.ID] != nil {
			open[a.ID] = a
			before, _ := slices.BinarySearch(in.view.elsewhere[a.ID], a.arrival.Origin.Message)
			candidates = append(candidates, in.view.elsewhere[a.ID][:before]...)
		}
	}
	// Read the messages again: one may have been acked since, and its tasks deleted.
	slices.Sort(candidates)
	err = in.Store.ReadIntake(ctx, slices.Compact(candidates), func(e store.Envelope) (more bool) {
		for earlier := range in.chunks(e) {
			for _, a := range earlier {
				if later := open[a.ID]; later != nil && e.Number < later.arrival.Origin.Message {
					if later.replaces != 0 { // the earlier submission replaces the stale alias instead
						a.placement, a.replaces = placement{}, later.replaces
					}
					earliest = append(earliest, &a)
					delete(open, a.ID)
				}
			}
		}
		return len(open) > 0
	})
	return earliest, err
}

// lookElsewhere extends the view to every message before the ones that are being admitted.
func (in *Intake) lookElsewhere(ctx context.Context) error {
	v := &in.view
	last := v.given[len(v.given)-1]
	if v.known >= last {
		return nil
	}
	state, err := in.Store.IntakeState(ctx)
	if err != nil {
		return err
	}
	v.forgetUpTo(state.Done)
	var unknown []uint64
	for number := v.known + 1; number < last; number++ {
		if _, given := slices.BinarySearch(v.given, number); !given {
			unknown = append(unknown, number)
		}
	}
	err = in.Store.ReadIntake(ctx, unknown, func(e store.Envelope) (more bool) {
		for a := range in.admissions(e) {
			if a.ID != a.madeID {
				v.elsewhere[a.ID] = append(v.elsewhere[a.ID], e.Number)
			}
		}
		v.known = e.Number
		return true
	})
	if err == nil {
		v.known = max(v.known, last)
	}
	return err
}

// finishEarlier creates the members of the groups and graphs whose ids this replica claimed for earlier
// submissions. Their own replica may have treated them as duplicates of a task that is now gone.
func (in *Intake) finishEarlier(ctx context.Context, earliest []*admission) error {
	var owners []admission
	for _, a := range earliest {
		if r := a.stored.After; a.made(r) && (r.Kind == record.Head || r.Kind == record.Graph) {
			owners = append(owners, *a)
		}
	}
	return in.admit(ctx, owners)
}

// contested reports whether an earlier submission may have the same id.
func (a *admission) contested() bool { return !a.freshID && a.ID != a.madeID }
