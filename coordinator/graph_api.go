package coordinator

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// A graphView is a graph with its plan.
type graphView struct {
	*record.Record
	plan *record.Plan
}

// graphOf returns a graph, or the one that a node is in.
func (c *Coordinator) graphOf(ctx context.Context, r *record.Record) (g graphView, err error) {
	if g.Record = r; r.Kind != record.Graph {
		records, err := c.store.Read(ctx, []record.Name{r.Parent})
		if err != nil {
			return g, err
		}
		if g.Record = records[0]; !g.IsGraph(r.Origin) {
			return g, schema.Errorf(schema.CodeNotFound, "the graph of %q has been removed", r.ID)
		}
	}
	g.plan, err = c.planOf(ctx, g.Record)
	return g, err
}

// readNodes reads those of the numbered nodes that are stored.
func (c *Coordinator) readNodes(ctx context.Context, g graphView, numbers []int) ([]*record.Record, error) {
	nodes, err := c.store.Read(ctx, nodeNames(g.Record, g.plan, numbers))
	return slices.DeleteFunc(nodes, func(node *record.Record) bool { return node == nil || node.Origin != g.Origin }), err
}

// A direction is an order in which to go through nodes. The right one keeps a node
// from failing for want of another whose turn has yet to come.
type direction func([]record.PlanNode) iter.Seq2[int, record.PlanNode]

var (
	needsFirst direction = slices.All      // for a retry
	needsLast  direction = slices.Backward // for a cancel
)

// visitNodes calls visit for chunks of all the nodes within a graph or an inner one.
func (c *Coordinator) visitNodes(ctx context.Context, r *record.Record, inOrder direction, visit func([]*record.Record) error) error {
	g, err := c.graphOf(ctx, r)
	if err != nil {
		return err
	}
	var numbers []int
	prefix := strings.TrimPrefix(r.ID+"#", g.ID+"#")
	for i, n := range inOrder(g.plan.Nodes) {
		if strings.HasPrefix(n.Path, prefix) {
			numbers = append(numbers, i)
		}
	}
	for chunk := range slices.Chunk(numbers, admitChunk) {
		nodes, err := c.readNodes(ctx, g, chunk)
		if err == nil {
			err = visit(nodes)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// graphStatus describes a graph or an inner one. An unfinished graph is in the most
// active state of its most urgent nodes.
func (c *Coordinator) graphStatus(ctx context.Context, r *record.Record) (status schema.Status, err error) {
	err = c.store.Visit(ctx, r, record.Member(0), record.StatusPart, func(r *record.Record, _ int) {
		status = r.Status(0, c.store.Now(), record.Attempt{})
	})
	if err != nil || r.Kind != record.Graph || status.State.Final() {
		result, resultErr := c.graphResult(ctx, r)
		status.Result = result
		return status, cmp.Or(err, resultErr)
	}
	g, err := c.graphOf(ctx, r)
	if err != nil {
		return status, err
	}
	nodes, err := c.readNodes(ctx, g, g.plan.Ready(g.NodeStates, nodeChunk))
	states := map[schema.State]bool{}
	c.surveyStates(ctx, nodes, states)
	status.State = mostActive(states)
	return status, err
}

// nodes returns a page of a graph's nodes.
func (c *Coordinator) nodes(ctx context.Context, request schema.GraphRequest) (reply schema.GraphReply, err error) {
	first, err := strconv.ParseUint(cmp.Or(request.Cursor, "0"), 10, 16)
	if err != nil {
		return reply, invalidRequest(badCursor(request.Cursor))
	}
	found, err := c.find(ctx, request.ID)
	if err != nil {
		return reply, err
	}
	if found.record.Kind != record.Graph {
		return reply, invalidRequest(fmt.Errorf("%q is not a submitted graph", request.ID))
	}
	g, err := c.graphOf(ctx, found.record)
	if err != nil {
		return reply, err
	}
	var numbers []int
	for i := int(first); i < len(g.NodeStates) && len(numbers) < nodeChunk; i++ {
		numbers = append(numbers, i)
	}
	nodes, err := c.readNodes(ctx, g, numbers)
	if err != nil {
		return reply, err
	}

	if reply.Nodes, err = c.describeNodes(ctx, g, nodes); len(reply.Nodes) < len(nodes) {
		reply.Cursor = strconv.Itoa(nodes[len(reply.Nodes)].Number)
	} else if next := int(first) + len(numbers); next < len(g.NodeStates) {
		reply.Cursor = strconv.Itoa(next)
	}
	return reply, err
}

// describeNodes describes as many of the nodes as fit in a page.
func (c *Coordinator) describeNodes(ctx context.Context, g graphView, nodes []*record.Record) (page []schema.NodeStatus, err error) {
	held, now, bytes := c.inspect(ctx, unfinishedOf(nodes)...), c.store.Now(), 0
	for _, node := range nodes {
		entry := g.plan.Describe(node.Number)
		if err := c.store.Visit(ctx, node, record.Member(0), record.StatusPart, func(r *record.Record, _ int) {
			entry.Status = r.Status(0, now, held.attempt(r, 0))
			entry.Status.Result = nil
		}); err != nil {
			return nil, err
		}
		text, _ := codec.Marshal(&entry) // a failure shows when the reply is encoded
		if bytes += len(text); bytes > maxPageBytes && len(page) > 0 {
			break
		}
		page = append(page, entry)
	}
	return page, nil
}

// evictGraph removes that version of a final graph, with its nodes. It first hides
// the graph by a write, so that a crash leaves no node without an owner for
// retention to find, and a retry finds all nodes or none.
func (c *Coordinator) evictGraph(ctx context.Context, graph *record.Record) (evicted bool, err error) {
	changes, err := c.update(ctx, store.Advance, []record.Name{graph.Name()}, func(_ int, current *record.Record) *record.Record {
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
	if err := c.visitNodes(ctx, graph, needsLast, func(nodes []*record.Record) error { return c.store.Evict(ctx, nodes, false) }); err != nil {
		return false, err
	}
	return true, c.store.Evict(ctx, []*record.Record{changes[0].After}, false)
}
