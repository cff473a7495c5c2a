package coordinator

import (
	"context"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// An action changes those of the tasks that it applies to.
type action func(context.Context, []selection) ([]store.Change, error)

// actOn applies act to a task, or to the members of a group or graph, and returns
// the status after that.
func (c *Coordinator) actOn(ctx context.Context, id string, inOrder direction, act action) (status schema.Status, err error) {
	found, err := c.find(ctx, id)
	if err != nil {
		return status, err
	}
	if found.record.HasTasks() {
		changes, err := act(ctx, []selection{found.selection()})
		if err != nil {
			return status, err
		}
		if changes[0].Written() && changes[0].After.Tasks[found.index].State != record.Waiting {
			return c.describe(ctx, target{changes[0].After, found.index}, record.Attempt{}, false)
		}
	} else if err := c.actOnMembers(ctx, found.record, inOrder, act); err != nil {
		return status, err
	}
	status, _, err = c.get(ctx, schema.GetRequest{ID: id})
	return status, err
}

func (c *Coordinator) actOnMembers(ctx context.Context, owner *record.Record, inOrder direction, act action) error {
	visit := func(records []*record.Record) error {
		members := make([]selection, len(records))
		for i, r := range records {
			members[i] = selection{r, r.All()}
		}
		_, err := act(ctx, members)
		return err
	}
	if owner.Collects() {
		return c.visitNodes(ctx, owner, inOrder, func(nodes []*record.Record) error {
			if err := visit(nodes); err != nil {
				return err
			}
			return c.repeatNews(ctx, nodes)
		})
	}
	for _, names := range pageNames(owner) {
		pages, err := c.readPages(ctx, owner, names)
		if err == nil {
			err = visit(pages)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// changeSelected calls edit with a clone of each record, and those of its
// selected tasks that pick returns, if there are any.
func (c *Coordinator) changeSelected(ctx context.Context, purpose store.Purpose, tasks []selection,
	pick func(*record.Record) record.Members, edit func(*record.Record, record.Members),
) ([]store.Change, error) {
	names := make([]record.Name, len(tasks))
	for i, s := range tasks {
		names[i] = s.record.Name()
	}
	return c.updateAndFollowUp(ctx, purpose, names, func(i int, current *record.Record) *record.Record {
		if current == nil || current.Origin != tasks[i].record.Origin || pick(current)&tasks[i].members == 0 {
			return nil
		}
		next := current.Clone()
		edit(next, pick(current)&tasks[i].members)
		return next
	})
}
