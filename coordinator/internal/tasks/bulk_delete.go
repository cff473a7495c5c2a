package tasks

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/internal/record"
)

// delete removes the matches that have ended. It removes a graph if all its nodes pass the filter.
func (b *bulk) delete(ctx context.Context, matches []record.Selection) error {
	for _, s := range narrow(matches, (*record.Record).Unfinished) {
		for index := range s.Members.Indexes() {
			b.skip(1, notEnded, s.Record.TaskID(index))
		}
	}
	final := narrow(matches, func(r *record.Record) record.Members { return ^r.Unfinished() })
	if len(final) == 0 {
		return nil
	}
	if err := b.awaitIntake(ctx); err != nil {
		return err
	}
	parts, others, err := b.splitByGraph(ctx, final)
	if err != nil {
		return err
	}
	var graphs []*record.Record
	for _, part := range parts {
		goes, err := b.takesWhole(ctx, part)
		if err != nil {
			return err
		}
		if goes {
			graphs = append(graphs, part.graph)
		}
	}
	if err := b.evictGraphs(ctx, graphs); err != nil {
		return err
	}
	return b.deleteTasks(ctx, others)
}

// takesWhole reports whether to remove the graph of part. If the graph is to stay, it counts the nodes as skipped.
func (b *bulk) takesWhole(ctx context.Context, part graphPart) (bool, error) {
	graph := part.graph
	flow, err := b.flowOf(ctx, graph)
	if err != nil {
		return false, err
	}
	first := part.nodes[slices.Min(slices.Collect(maps.Keys(part.nodes)))].Record.ID
	flowGoes := flow != nil && flow.Origin == graph.Origin && (flow.Deletable() & b.filter(flow)).Has(graph.Number)
	switch {
	case !graph.Final():
		b.settle(graph)
		b.skip(len(part.nodes), onlyWhole+", and that has not ended", first)
		return false, nil
	case flowGoes:
		return true, nil
	case flow.NeedsChildren(graph) && flow.Unfinished().Has(graph.Number):
		b.skip(len(part.nodes), "%q is a child of the flow %q, which has not ended", first, flow.TaskID(graph.Number))
		return false, nil
	}
	err = b.Lookup.VisitNodes(ctx, graph, lookup.NeedsFirst, func(nodes []*record.Record) error {
		if slices.ContainsFunc(nodes, func(node *record.Record) bool { return node.HasTasks() && b.filter(node) == 0 }) {
			return errFound
		}
		return nil
	})
	if errors.Is(err, errFound) {
		b.skip(len(part.nodes), onlyWhole+", and other nodes of that do not match", first)
		return false, nil
	}
	return err == nil, err
}
