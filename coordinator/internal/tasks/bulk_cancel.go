package tasks

import (
	"context"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/internal/record"
)

func (b *bulk) cancel(ctx context.Context, tasks []record.Selection) error {
	if err := b.queueCancels(ctx, tasks); err != nil {
		return err
	}
	return b.flush(ctx)
}

// cancelAndCount cancels tasks. It counts the matching children that are canceled with their flows,
// because the scan will find those already ended.
func (b *bulk) cancelAndCount(ctx context.Context, tasks []record.Selection) ([]store.Change, error) {
	listed := map[record.Name]bool{}
	for _, s := range tasks {
		listed[s.Record.Name()] = true
	}
	children, err := b.countChildren(ctx, tasks, listed)
	if err != nil {
		return nil, err
	}
	changes, err := b.CancelAll(ctx, tasks)
	if err == nil {
		b.reply.Changed += children
	}
	return changes, err
}

// countChildren counts the unfinished descendants of flows that pass the filter and are not listed.
func (b *bulk) countChildren(ctx context.Context, flows []record.Selection, listed map[record.Name]bool) (n int, err error) {
	err = b.visitChildren(ctx, flows, func(_ record.Ref, graph *record.Record) error {
		return b.Lookup.VisitNodes(ctx, graph, lookup.NeedsFirst, func(nodes []*record.Record) error {
			unlisted := slices.DeleteFunc(nodes, func(node *record.Record) bool { return listed[node.Name()] })
			children := narrow(wholly(unlisted), (*record.Record).Cancelable)
			deeper, err := b.countChildren(ctx, children, listed)
			n += len(narrow(children, b.filter)) + deeper
			return err
		})
	})
	return n, err
}

// queueCancels puts a flow before its children, or it would go on with their outcomes. It puts a
// node before its dependencies, or it would fail.
func (b *bulk) queueCancels(ctx context.Context, tasks []record.Selection) error {
	parts, others, err := b.splitByGraph(ctx, tasks)
	if err != nil {
		return err
	}
	var flows []record.Selection
	for _, part := range parts {
		flow, err := b.flowOf(ctx, part.graph)
		if err != nil {
			return err
		}
		if flow.ParentOf(part.graph) {
			flows = append(flows, flow.Select(record.Member(part.graph.Number)&flow.Cancelable()))
		}
	}
	if flows = narrow(flows, b.filter); len(flows) > 0 {
		if err := b.queueCancels(ctx, flows); err != nil {
			return err
		}
	}
	return b.queueInOrder(ctx, parts, others, (*record.Plan).CancelOrder)
}
