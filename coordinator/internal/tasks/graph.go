package tasks

import (
	"context"
	"errors"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/internal/record"
)

// AdmitNodes writes the nodes of a graph whose own record is stored. Doing so twice
// changes nothing.
func (wr *Writer) AdmitNodes(ctx context.Context, graph *record.Record, draft *record.GraphDraft, watchers []record.Watcher) error {
	if graph.Final() {
		return nil
	}
	waiting, queued := draft.Sequence()
	for _, numbers := range [][]int{waiting, queued} {
		for chunk := range slices.Chunk(numbers, store.Chunk) {
			_, err := wr.UpdateAndFollowUp(ctx, store.Create, lookup.NodeNames(graph, &draft.Plan, chunk), func(i int, current *record.Record) *record.Record {
				if !current.Predates(graph.Origin) {
					return nil
				}
				node := draft.Node(chunk[i])
				for _, w := range watchers {
					node.Watch(w)
				}
				return node
			})
			if err != nil {
				return err
			}
		}
	}
	// A node that was canceled meanwhile could not fail the nodes that were not stored yet. Do that now.
	follow := wr.NewFollowUp()
	follow.updates = []record.NodeUpdate{graph.EmptyUpdate()}
	return follow.Finish(ctx)
}

// advanceGraphs applies the node updates to their graphs, and then the resulting commands to the
// nodes. It repeats this until there are no more updates.
func (f *FollowUp) advanceGraphs(ctx context.Context) error {
	for len(f.updates) > 0 {
		names, updates := record.ByName(f.updates, func(n *record.NodeUpdate) record.Name { return n.Graph })
		f.updates = nil
		plans, now := make([]*record.Plan, len(names)), f.wr.Store.Now()
		var planErr error
		changes, err := f.wr.Update(ctx, store.Advance, names, func(i int, graph *record.Record) *record.Record {
			plans[i] = nil
			if planErr != nil || !slices.ContainsFunc(updates[i], func(n record.NodeUpdate) bool { return graph.IsGraph(n.Origin) }) {
				return nil
			}
			if plans[i], planErr = f.wr.Lookup.Plan(ctx, graph); planErr != nil {
				return nil
			}
			if graph = graph.Clone(); graph.ApplyUpdates(plans[i], updates[i], now) {
				return graph
			}
			return nil
		})
		if err != nil {
			return err
		}
		var commands []nodeCommand
		for i, change := range changes {
			if f.Add(ctx, change); plans[i] != nil {
				commands = appendCommands(commands, change.After, plans[i], updates[i])
			}
		}
		if err := f.applyCommands(ctx, commands); err != nil || planErr != nil {
			return errors.Join(err, planErr)
		}
	}
	return nil
}

// repeatUpdates sends the nodes' updates to their graph again, in case the request is a second try. The
// first may have changed the nodes and died before it updated the graph, which would make the answer stale.
func (wr *Writer) repeatUpdates(ctx context.Context, nodes []*record.Record) error {
	follow := wr.NewFollowUp()
	for _, node := range nodes {
		if updates, ok := node.NodeUpdate(); ok {
			follow.updates = append(follow.updates, updates)
		}
	}
	return follow.Finish(ctx)
}

type nodeCommand struct {
	record.Command
	graph *record.Record
	name  record.Name
}

func appendCommands(commands []nodeCommand, graph *record.Record, plan *record.Plan, updates []record.NodeUpdate) []nodeCommand {
	for _, command := range plan.Commands(graph.NodeStates, updates) {
		commands = append(commands, nodeCommand{command, graph, record.NodeName(graph.ID, plan.Nodes[command.Number].Path)})
	}
	return commands
}

func (f *FollowUp) applyCommands(ctx context.Context, commands []nodeCommand) error {
	for chunk := range slices.Chunk(commands, store.Chunk) {
		names, purpose, now := make([]record.Name, len(chunk)), store.Advance, f.wr.Store.Now()
		for i, command := range chunk {
			if names[i] = command.name; command.Stops() {
				purpose = store.Cancel
			}
		}
		changes, err := f.wr.Update(ctx, purpose, names, func(i int, node *record.Record) *record.Record {
			return node.ApplyCommand(chunk[i].graph, chunk[i].Command, now)
		})
		if err != nil {
			return err
		}
		var stopped []record.Selection
		for i, change := range changes {
			if f.Add(ctx, change); change.Written() && chunk[i].Stops() {
				stopped = append(stopped, change.After.Select(change.After.All()))
			}
		}
		f.wr.stopHandlers(ctx, stopped)
		if len(chunk) == store.Chunk { // let the first nodes start while the rest are written
			f.send(ctx)
		}
	}
	return nil
}
