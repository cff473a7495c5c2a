package coordinator

import (
	"context"
	"fmt"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// delete removes a final task, or a final group or graph with its members, before
// retention would. Its id is free again.
func (c *Coordinator) delete(ctx context.Context, request schema.TaskRequest) (reply schema.BulkReply, err error) {
	found, err := c.find(ctx, request.ID)
	switch {
	case err != nil:
		return reply, err
	case !found.record.Tasks[found.index].State.Final():
		return reply, invalidRequest(fmt.Errorf("%q has not ended; cancel it first", request.ID))
	case found.record.Deletable() == 0:
		return reply, invalidRequest(fmt.Errorf("%q is a node, which goes only with its graph", request.ID))
	case found.record.HasTasks():
		reply.Changed, err = c.deleteTasks(ctx, []selection{found.selection()})
		return reply, err
	}
	if err := c.awaitIntake(ctx); err != nil { // as in deleteTasks
		return reply, err
	}
	if found.record.Kind == record.Graph {
		evicted, err := c.evictGraph(ctx, found.record)
		if err == nil && !evicted {
			err = fmt.Errorf("%q has just changed", request.ID)
		}
		return schema.BulkReply{Changed: found.record.Size}, err
	}
	if err := c.actOnMembers(ctx, found.record, needsLast, func(ctx context.Context, members []selection) ([]store.Change, error) {
		deleted, _, err := c.stub(ctx, members)
		reply.Changed += deleted
		return nil, err
	}); err != nil {
		return reply, err
	}
	gone, err := c.deleteIfEmpty(ctx, request.ID)
	if err == nil && !gone {
		err = invalidRequest(fmt.Errorf("a member of %q is being retried; the others are deleted", request.ID))
	}
	return reply, err
}

// deleteTasks removes those of the tasks that may go, and counts them. One that
// shares its record leaves a stub, by which its group still counts it, until
// the last of them goes.
func (c *Coordinator) deleteTasks(ctx context.Context, tasks []selection) (deleted int, err error) {
	var shared []selection
	var alone []*record.Record
	for _, s := range tasks {
		if s.record.Kind == record.Page || s.record.Kind == record.Pack {
			shared = append(shared, s)
		} else {
			alone = append(alone, s.record)
		}
	}
	// A message that is not acked, be it only a duplicate, could make the tasks anew.
	if err := c.awaitIntake(ctx); err != nil {
		return 0, err
	}
	deleted, emptied, err := c.stub(ctx, shared)
	if err != nil {
		return 0, err
	}
	deleted += len(alone)
	groups := map[string]bool{}
	for _, r := range emptied {
		if r.Kind == record.Pack {
			alone = append(alone, r)
		} else {
			groups[r.ID] = true
		}
	}
	for id := range groups {
		if _, err := c.deleteIfEmpty(ctx, id); err != nil {
			return deleted, err
		}
	}
	return deleted, c.store.Evict(ctx, alone, false)
}

// stub deletes final tasks from their records, and returns the records that have none left.
func (c *Coordinator) stub(ctx context.Context, tasks []selection) (deleted int, emptied []*record.Record, err error) {
	changes, err := c.changeSelected(ctx, store.Advance, tasks, (*record.Record).Deletable, (*record.Record).Delete)
	for _, change := range changes {
		if !change.Written() {
			continue
		}
		if deleted += (change.Before.All() &^ change.After.All()).Len(); change.After.All() == 0 {
			emptied = append(emptied, change.After)
		}
	}
	return deleted, emptied, err
}

// deleteIfEmpty removes a group whose members have all been deleted, to free its id.
func (c *Coordinator) deleteIfEmpty(ctx context.Context, id string) (gone bool, err error) {
	heads, err := c.store.Read(ctx, []record.Name{record.NameOf(id)})
	if err != nil || heads[0] == nil || heads[0].Kind != record.Head || !heads[0].Final() {
		return err == nil && heads[0] == nil, err
	}
	var stubs []*record.Record
	for _, names := range pageNames(heads[0]) {
		pages, err := c.readPages(ctx, heads[0], names)
		if err != nil || slices.ContainsFunc(pages, func(page *record.Record) bool { return page.All() != 0 }) {
			return false, err
		}
		stubs = append(stubs, pages...)
	}
	return true, c.store.Evict(ctx, append(stubs, heads[0]), false)
}
