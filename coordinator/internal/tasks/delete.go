package tasks

import (
	"context"
	"fmt"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// Delete removes a final task, or a final group or graph with its members, without waiting for
// retention. The id is then free again.
func (wr *Writer) Delete(ctx context.Context, request schema.TaskRequest) (reply schema.BulkReply, err error) {
	found, err := wr.Lookup.Find(ctx, request.ID)
	switch {
	case err != nil:
		return reply, err
	case !found.Task().State.Final():
		return reply, transport.Invalidf("%q has not ended; cancel it first", request.ID)
	case found.Record.Deletable() == 0:
		return reply, transport.Invalidf("%q is a node, which goes only with its graph", request.ID)
	case found.Record.HasTasks():
		reply.Changed, err = wr.DeleteAll(ctx, []record.Selection{found.Selection()})
		return reply, err
	}
	if err := wr.Store.CatchUp(ctx); err != nil { // for the same reason as in DeleteAll
		return reply, err
	}
	if found.Record.Kind == record.Graph {
		evicted, err := wr.EvictGraph(ctx, found.Record)
		if err == nil && !evicted {
			err = fmt.Errorf("%q has just changed", request.ID)
		}
		return schema.BulkReply{Changed: found.Record.Size}, err
	}
	if err := wr.actOnMembers(ctx, found.Record, lookup.NeedsLast, func(ctx context.Context, members []record.Selection) ([]store.Change, error) {
		deleted, _, err := wr.stub(ctx, members)
		reply.Changed += deleted
		return nil, err
	}); err != nil {
		return reply, err
	}
	gone, err := wr.deleteIfEmpty(ctx, request.ID)
	if err == nil && !gone {
		err = transport.Invalidf("a member of %q is being retried; the others are deleted", request.ID)
	}
	return reply, err
}

// DeleteAll removes the given tasks that can be deleted, and returns their number. A task that
// shares its record leaves a stub, so that its group still counts it. The stubs are removed with
// the last task.
func (wr *Writer) DeleteAll(ctx context.Context, tasks []record.Selection) (deleted int, err error) {
	var shared []record.Selection
	var alone []*record.Record
	for _, s := range tasks {
		if s.Record.Kind == record.Page || s.Record.Kind == record.Pack {
			shared = append(shared, s)
		} else {
			alone = append(alone, s.Record)
		}
	}
	// Wait for the intake: an unacked message, even a duplicate, could create the tasks again.
	if err := wr.Store.CatchUp(ctx); err != nil {
		return 0, err
	}
	deleted, emptied, err := wr.stub(ctx, shared)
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
		if _, err := wr.deleteIfEmpty(ctx, id); err != nil {
			return deleted, err
		}
	}
	return deleted, wr.Store.Evict(ctx, alone, false)
}

// stub replaces final tasks with stubs, and returns the records that have no tasks left.
func (wr *Writer) stub(ctx context.Context, tasks []record.Selection) (deleted int, emptied []*record.Record, err error) {
	changes, err := wr.changeSelected(ctx, store.Advance, tasks, (*record.Record).Deletable, (*record.Record).Delete)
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
func (wr *Writer) deleteIfEmpty(ctx context.Context, id string) (gone bool, err error) {
	heads, err := wr.Store.Read(ctx, []record.Name{record.NameOf(id)})
	if err != nil || heads[0] == nil || heads[0].Kind != record.Head || !heads[0].Final() {
		return err == nil && heads[0] == nil, err
	}
	var stubs []*record.Record
	for _, names := range lookup.PageNames(heads[0]) {
		pages, err := wr.Lookup.ReadPages(ctx, heads[0], names)
		if err != nil || slices.ContainsFunc(pages, func(page *record.Record) bool { return page.All() != 0 }) {
			return false, err
		}
		stubs = append(stubs, pages...)
	}
	return true, wr.Store.Evict(ctx, append(stubs, heads[0]), false)
}

// EvictGraph removes the given version of a final graph, with its nodes. It first hides the graph
// with a write. So after a crash, retention still finds the graph of every remaining node, and a
// retry finds all nodes or none.
func (wr *Writer) EvictGraph(ctx context.Context, graph *record.Record) (evicted bool, err error) {
	changes, err := wr.Update(ctx, store.Advance, []record.Name{graph.Name()}, func(_ int, current *record.Record) *record.Record {
		if current == nil || current.Revision != graph.Revision {
			return nil
		}
		hidden := current.Clone()
		hidden.Delete(record.Member(0))
		return hidden
	})
	if err != nil || !changes[0].Written() {
		return false, err
	}
	if err := wr.Lookup.VisitNodes(ctx, graph, lookup.NeedsLast, func(nodes []*record.Record) error { return wr.Store.Evict(ctx, nodes, false) }); err != nil {
		return false, err
	}
	return true, wr.Store.Evict(ctx, []*record.Record{changes[0].After}, false)
}
