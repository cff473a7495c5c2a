package tasks

import (
	"context"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/record"
)

// Records own other records: a group its pages, a graph its nodes, and a flow the graphs of its
// children. Deletes and retention both remove what is owned before its owner. So after a crash the
// owner is still there, and the next try finds the rest.

// evict removes the given versions of final records, with their nodes and their flows' children.
// The caller removes a group's pages. For alone, see [store.Store.Evict].
func (rq *request) evict(ctx context.Context, records []*record.Record, alone bool) error {
	var graphs, others []*record.Record
	var flows []record.Selection
	tasks := 0
	for _, r := range records {
		if r.Kind == record.Graph {
			graphs = append(graphs, r)
			continue
		}
		others = append(others, r)
		if r.HasTasks() {
			tasks += r.All().Len()
		}
		if members := r.Flows(); members != 0 {
			flows = append(flows, r.Select(members))
		}
	}
	if err := rq.evictGraphs(ctx, graphs); err != nil {
		return err
	}
	if err := rq.evictChildren(ctx, flows); err != nil {
		return err
	}
	rq.reply.Changed += tasks
	return rq.Store.Evict(ctx, others, alone)
}

// evictChildren removes the child tasks of the selected flows. Children that were retried and have
// not ended stay, and retention removes them after their end.
func (rq *request) evictChildren(ctx context.Context, tasks []record.Selection) error {
	for _, s := range tasks {
		var names []record.Name
		for index := range (s.Members & s.Record.Flows()).Indexes() {
			names = slices.AppendSeq(names, s.Record.ChildrenNames(index))
		}
		for chunk := range slices.Chunk(names, store.Chunk) {
			stored, err := rq.Store.Read(ctx, chunk)
			if err != nil {
				return err
			}
			var graphs []*record.Record
			for _, r := range stored {
				switch {
				case r == nil || r.Kind != record.Graph || r.Origin != s.Record.Origin || rq.settled[r.Revision]:
				case r.Final():
					graphs = append(graphs, r)
				case rq.strict:
					return transport.Invalidf(childrenNotEnded, r.ID)
				default:
					rq.skip(r.Size, childrenNotEnded, r.ID)
				}
			}
			if err := rq.evictGraphs(ctx, graphs); err != nil {
				return err
			}
		}
	}
	return nil
}

// evictGraphs removes the given versions of graphs, with their nodes. It first hides the graphs
// with a write, so that a retry finds all nodes or none.
func (rq *request) evictGraphs(ctx context.Context, graphs []*record.Record) error {
	if len(graphs) == 0 {
		return nil
	}
	hidden, err := rq.hide(ctx, graphs)
	if err != nil {
		return err
	}
	var nodes []*record.Record
	gather := func(more []*record.Record) (err error) {
		nodes = append(nodes, more...)
		if len(nodes) >= store.Chunk {
			err, nodes = rq.evict(ctx, nodes, false), nil
		}
		return err
	}
	for _, graph := range hidden {
		err := rq.Lookup.VisitNodes(ctx, graph, lookup.NeedsLast, gather)
		if err != nil && !rq.Store.Damaged(ctx, graph, err) { // without its plan, its nodes cannot be found
			return err
		}
	}
	if err := rq.evict(ctx, nodes, false); err != nil {
		return err
	}
	return rq.Store.Evict(ctx, hidden, false)
}

// hide marks as deleted the graphs that have not changed, and returns their new versions.
func (rq *request) hide(ctx context.Context, graphs []*record.Record) (hidden []*record.Record, err error) {
	names, versions := record.ByName(graphs, func(graph **record.Record) record.Name { return (*graph).Name() })
	changes, err := rq.Update(ctx, store.Advance, names, func(i int, current *record.Record) *record.Record {
		if current == nil || current.Revision != versions[i][len(versions[i])-1].Revision {
			return nil
		}
		next := current.Clone()
		next.Delete(record.Member(0))
		return next
	})
	for _, change := range changes {
		if change.Written() {
			hidden = append(hidden, change.After)
			rq.settle(change.After)
		}
	}
	return hidden, err
}

// Vacate removes a graph whose id is about to be used again: one whose removal was cut short, or the
// children of a deleted flow. If the new graph simply replaced it, nothing would lead to its nodes.
func (wr *Writer) Vacate(ctx context.Context, graph *record.Record) error {
	if graph.Holds(0) && !graph.Final() {
		err := wr.actOnMembers(ctx, graph, lookup.NeedsLast, wr.CancelAll)
		if err != nil && !wr.Store.Damaged(ctx, graph, err) { // without its plan, its nodes cannot be found
			return err
		}
		stored, err := wr.Store.Read(ctx, []record.Name{graph.Name()})
		if err != nil || !stored[0].IsGraph(graph.Origin) {
			return err
		}
		graph = stored[0]
	}
	rq := request{Writer: wr}
	return rq.evictGraphs(ctx, []*record.Record{graph})
}
