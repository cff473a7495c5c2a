package tasks

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// A request is an action on many tasks. It counts the tasks that it changes, and those that it cannot.
type request struct {
	*Writer
	reply schema.BulkReply
	// strict makes it an error to remove a flow whose children have not ended.
	strict bool
	// settled holds the revisions of the graphs that the request has hidden, or has counted as skipped.
	settled map[uint64]bool
}

func (rq *request) settle(graph *record.Record) {
	if rq.settled == nil {
		rq.settled = map[uint64]bool{}
	}
	rq.settled[graph.Revision] = true
}

// skip counts tasks that the action leaves as they are. The reply keeps the first reason.
func (rq *request) skip(tasks int, format string, args ...any) {
	if tasks > 0 && rq.reply.Skipped == 0 {
		rq.reply.SkipReason = fmt.Sprintf(format, args...)
	}
	rq.reply.Skipped += tasks
}

// A Filter returns the tasks of a record that a bulk request is about.
type Filter func(*record.Record) record.Members

// A bulk is one step of a bulk request. A scan finds tasks in an order that ignores how they depend
// on each other. So a step also takes the related tasks that pass the filter and must come first.
type bulk struct {
	request
	filter Filter
	act    action
	queue  []record.Selection
}

// Bulk applies an action to matches, which are the next tasks that pass filter.
func (wr *Writer) Bulk(ctx context.Context, act schema.Action, matches []record.Selection, filter Filter) (schema.BulkReply, error) {
	b := bulk{request: request{Writer: wr}, filter: filter}
	var err error
	switch act {
	case schema.ActionCancel:
		b.act = b.cancelAndCount
		err = b.cancel(ctx, narrow(matches, (*record.Record).Cancelable))
	case schema.ActionRetry:
		b.act = wr.RetryAll
		err = b.retry(ctx, narrow(matches, retryCandidates))
	case schema.ActionDelete:
		err = b.delete(ctx, matches)
	}
	return b.reply, err
}

// A graphPart is some nodes of a stored graph, by their numbers.
type graphPart struct {
	graph *record.Record
	nodes map[int]record.Selection
}

// splitByGraph returns the nodes among tasks by graph. Nodes whose graph is gone are among the others.
func (wr *Writer) splitByGraph(ctx context.Context, tasks []record.Selection) (parts []graphPart, others []record.Selection, err error) {
	var nodes []record.Selection
	for _, s := range tasks {
		if s.Record.Kind == record.Node {
			nodes = append(nodes, s)
		} else {
			others = append(others, s)
		}
	}
	if len(nodes) == 0 {
		return nil, others, nil
	}
	names, groups := record.ByName(nodes, func(s *record.Selection) record.Name { return s.Record.Parent })
	graphs, err := wr.Store.ReadLinearizable(ctx, names)
	for i, graph := range graphs {
		part := graphPart{graph, map[int]record.Selection{}}
		for _, s := range groups[i] {
			if graph.IsGraph(s.Record.Origin) && s.Record.Number < len(graph.NodeStates) {
				part.nodes[s.Record.Number] = s
			} else {
				others = append(others, s)
			}
		}
		if len(part.nodes) > 0 {
			parts = append(parts, part)
		}
	}
	return parts, others, err
}

// queueInOrder queues the nodes of each part among the related nodes that order adds, and then the others.
func (b *bulk) queueInOrder(ctx context.Context, parts []graphPart, others []record.Selection, order func(*record.Plan, []record.NodeState, []int) []int) error {
	for _, part := range parts {
		g, err := b.Lookup.GraphOf(ctx, part.graph)
		if err != nil {
			return err
		}
		for numbers := range slices.Chunk(order(g.Layout, g.NodeStates, slices.Collect(maps.Keys(part.nodes))), store.Chunk) {
			if err := b.queueNodes(ctx, g, numbers, part.nodes); err != nil {
				return err
			}
		}
	}
	b.queue = append(b.queue, others...)
	return nil
}

// queueNodes queues the numbered nodes that are known to match, or that pass the filter.
func (b *bulk) queueNodes(ctx context.Context, g lookup.Graph, numbers []int, known map[int]record.Selection) error {
	unknown := slices.DeleteFunc(slices.Clone(numbers), func(number int) bool { return known[number].Record != nil })
	nodes, err := b.Lookup.ReadNodes(ctx, g, unknown)
	if err != nil {
		return err
	}
	related := map[int]record.Selection{}
	for _, s := range narrow(wholly(nodes), b.filter) {
		related[s.Record.Number] = s
	}
	for _, number := range numbers {
		if s, ok := known[number]; ok {
			b.queue = append(b.queue, s)
		} else if s, ok := related[number]; ok {
			b.queue = append(b.queue, s)
		}
	}
	if len(b.queue) < store.Chunk {
		return nil
	}
	return b.flush(ctx)
}

// flush applies the action to the queue, in one update.
func (b *bulk) flush(ctx context.Context) error {
	_, groups := record.ByName(b.queue, func(s *record.Selection) record.Name { return s.Record.Name() })
	tasks := make([]record.Selection, len(groups))
	for i, group := range groups {
		for _, s := range group {
			tasks[i] = s.Record.Select(tasks[i].Members | s.Members)
		}
	}
	b.queue = nil
	if len(tasks) == 0 {
		return nil
	}
	changes, err := b.act(ctx, tasks)
	b.countMoved(changes)
	return err
}

func (rq *request) countMoved(changes []store.Change) {
	for _, change := range changes {
		if change.Written() {
			rq.reply.Changed += change.After.MovedSince(change.Before).Len()
		}
	}
}
