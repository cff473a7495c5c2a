package tasks

import (
	"context"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/internal/record"
)

// An action changes the given tasks, and skips the ones that it does not apply to.
type action func(context.Context, []record.Selection) ([]store.Change, error)

// actOn applies act to a task, or to the members of a group or graph. It returns the task as it
// was written, or zero if no single record shows the result.
func (wr *Writer) actOn(ctx context.Context, t record.Ref, inOrder lookup.Direction, act action) (written record.Ref, err error) {
	if !t.Record.HasTasks() {
		return written, wr.actOnMembers(ctx, t.Record, inOrder, act)
	}
	changes, err := act(ctx, []record.Selection{t.Selection()})
	if err == nil && changes[0].Written() {
		written = changes[0].After.Ref(t.Index)
	}
	return written, err
}

func (wr *Writer) actOnMembers(ctx context.Context, owner *record.Record, inOrder lookup.Direction, act action) error {
	visit := func(records []*record.Record) error {
		_, err := act(ctx, wholly(records))
		return err
	}
	if owner.Collects() {
		return wr.Lookup.VisitNodes(ctx, owner, inOrder, func(nodes []*record.Record) error {
			if err := visit(nodes); err != nil {
				return err
			}
			return wr.repeatUpdates(ctx, nodes)
		})
	}
	return wr.Lookup.VisitPages(ctx, owner, visit)
}

// wholly selects all the tasks of the records.
func wholly(records []*record.Record) []record.Selection {
	tasks := make([]record.Selection, len(records))
	for i, r := range records {
		tasks[i] = r.Select(r.All())
	}
	return tasks
}

// narrow returns the tasks that are both selected and returned by pick.
func narrow(tasks []record.Selection, pick func(*record.Record) record.Members) (picked []record.Selection) {
	for _, s := range tasks {
		if members := s.Members & pick(s.Record); members != 0 {
			picked = append(picked, s.Record.Select(members))
		}
	}
	return picked
}

// changeSelected edits the tasks that are both selected and returned by pick. edit gets a clone of
// each record that has such tasks.
func (wr *Writer) changeSelected(ctx context.Context, purpose store.Purpose, tasks []record.Selection,
	pick func(*record.Record) record.Members, edit func(*record.Record, record.Members),
) ([]store.Change, error) {
	names := make([]record.Name, len(tasks))
	for i, s := range tasks {
		names[i] = s.Record.Name()
	}
	return wr.UpdateAndFollowUp(ctx, purpose, names, func(i int, current *record.Record) *record.Record {
		if current == nil || current.Origin != tasks[i].Record.Origin || pick(current)&tasks[i].Members == 0 {
			return nil
		}
		next := current.Clone()
		edit(next, pick(current)&tasks[i].Members)
		return next
	})
}
