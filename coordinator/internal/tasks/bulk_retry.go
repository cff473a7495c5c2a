package tasks

import (
	"context"

	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/internal/record"
)

func (b *bulk) retry(ctx context.Context, tasks []record.Selection) error {
	if err := b.retryInOrder(ctx, tasks); err != nil {
		return err
	}
	// Read the others again: a node that ended because of another has been reopened, if that one was retried.
	refused := narrow(tasks, func(r *record.Record) record.Members { return ^r.Retryable() })
	names := make([]record.Name, len(refused))
	for i, s := range refused {
		names[i] = s.Record.Name()
	}
	current, err := b.Store.Read(ctx, names)
	for i, r := range current {
		if r != nil && r.Derived == refused[i].Record.Derived {
			b.skipRetries(refused[i])
		}
	}
	return err
}

// retryInOrder retries children before their flow, or it would go on with their old outcomes. It
// retries a node after its dependencies, or it would fail again.
func (b *bulk) retryInOrder(ctx context.Context, tasks []record.Selection) error {
	err := b.visitChildren(ctx, narrow(tasks, (*record.Record).Retryable), func(_ record.Ref, graph *record.Record) error {
		return b.Lookup.VisitNodes(ctx, graph, lookup.NeedsFirst, func(nodes []*record.Record) error {
			return b.retryInOrder(ctx, narrow(narrow(wholly(nodes), (*record.Record).Retryable), b.filter))
		})
	})
	if err != nil {
		return err
	}
	parts, others, err := b.splitByGraph(ctx, tasks)
	if err != nil {
		return err
	}
	if err := b.queueInOrder(ctx, parts, others, (*record.Plan).RetryOrder); err != nil {
		return err
	}
	return b.flush(ctx)
}
