package coordinator

import (
	"context"
	"errors"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
)

// advanceGraphs tells graphs the news of their nodes, and gives the nodes the
// orders that follow, until that makes no more news.
func (f *followUp) advanceGraphs(ctx context.Context) error {
	for len(f.news) > 0 {
		names, news := byName(f.news, func(n *record.NodeUpdate) record.Name { return n.Graph })
		f.news = nil
		plans, now := make([]*record.Plan, len(names)), f.c.store.Now()
		var planErr error
		missing := func(i int, _ store.Change) bool { return plans[i] == nil && planErr == nil }
		changes, err := f.c.updateSurely(ctx, store.Advance, names, missing, func(i int, graph *record.Record) *record.Record {
			plans[i] = nil
			if planErr != nil || !slices.ContainsFunc(news[i], func(n record.NodeUpdate) bool { return graph.IsGraph(n.Origin) }) {
				return nil
			}
			if plans[i], planErr = f.c.planOf(ctx, graph); planErr != nil {
				return nil
			}
			if graph = graph.Clone(); graph.ApplyUpdates(plans[i], news[i], now) {
				return graph
			}
			return nil
		})
		if err != nil {
			return err
		}
		var orders []nodeOrder
		for i, change := range changes {
			if f.add(ctx, change); plans[i] != nil {
				orders = appendOrders(orders, change.After, plans[i], news[i])
			}
		}
		if err := f.giveOrders(ctx, orders); err != nil || planErr != nil {
			return errors.Join(err, planErr)
		}
	}
	return nil
}

// repeatNews is for a request that may be a second try. The first may have changed
// the nodes and died before it told their graph, whose old state must not be the answer.
func (c *Coordinator) repeatNews(ctx context.Context, nodes []*record.Record) error {
	follow := c.newFollowUp()
	for _, node := range nodes {
		if news, ok := node.NodeUpdate(); ok {
			follow.news = append(follow.news, news)
		}
	}
	return follow.finish(ctx)
}

type nodeOrder struct {
	record.Command
	graph *record.Record
	name  record.Name
}

func appendOrders(orders []nodeOrder, graph *record.Record, plan *record.Plan, news []record.NodeUpdate) []nodeOrder {
	for _, order := range plan.Commands(graph.NodeStates, news) {
		orders = append(orders, nodeOrder{order, graph, record.NodeName(graph.ID, plan.Nodes[order.Number].Path)})
	}
	return orders
}

func (f *followUp) giveOrders(ctx context.Context, orders []nodeOrder) error {
	for chunk := range slices.Chunk(orders, admitChunk) {
		names, purpose, now := make([]record.Name, len(chunk)), store.Advance, f.c.store.Now()
		for i, order := range chunk {
			if names[i] = order.name; order.Stops() {
				purpose = store.Cancel
			}
		}
		ignored := func(_ int, change store.Change) bool { return !change.Written() }
		changes, err := f.c.updateSurely(ctx, purpose, names, ignored, func(i int, node *record.Record) *record.Record {
			return node.ApplyCommand(chunk[i].graph, chunk[i].Command, now)
		})
		if err != nil {
			return err
		}
		var stopped []selection
		for i, change := range changes {
			if f.add(ctx, change); change.Written() && chunk[i].Stops() {
				stopped = append(stopped, selection{change.After, change.After.All()})
			}
		}
		f.c.stopHandlers(ctx, stopped)
		if len(chunk) == admitChunk { // the first start while the rest are written
			f.send(ctx)
		}
	}
	return nil
}
