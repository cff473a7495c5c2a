package lookup

import (
	"context"
	"iter"
	"slices"
	"strings"
	"sync"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// A Graph is a graph with its plan.
type Graph struct {
	*record.Record
	Layout *record.Plan
}

// GraphOf returns r's graph: r itself, or the graph that contains the node r.
func (rd *Reader) GraphOf(ctx context.Context, r *record.Record) (g Graph, err error) {
	if g.Record = r; r.Kind != record.Graph {
		records, err := rd.Store.Read(ctx, []record.Name{r.Parent})
		if err != nil {
			return g, err
		}
		if g.Record = records[0]; !g.IsGraph(r.Origin) {
			return g, schema.Errorf(schema.CodeNotFound, "the graph of %q has been removed", r.ID)
		}
	}
	g.Layout, err = rd.Plan(ctx, g.Record)
	return g, err
}

// ReadNodes reads the nodes with the given numbers, and leaves out the ones that are not stored.
func (rd *Reader) ReadNodes(ctx context.Context, g Graph, numbers []int) ([]*record.Record, error) {
	nodes, err := rd.Store.Read(ctx, NodeNames(g.Record, g.Layout, numbers))
	return slices.DeleteFunc(nodes, func(node *record.Record) bool { return node == nil || node.Origin != g.Origin }), err
}

// A Direction is an order in which to visit nodes. In the wrong order, a node fails because of its
// dependency, instead of being retried or canceled itself.
type Direction func([]record.PlanNode) iter.Seq2[int, record.PlanNode]

// NeedsFirst visits a node after its dependencies. NeedsLast visits it before them.
var (
	NeedsFirst Direction = slices.All      // for a retry
	NeedsLast  Direction = slices.Backward // for a cancel
)

// VisitNodes calls visit for all the nodes of a graph or an inner graph, one chunk at a time.
func (rd *Reader) VisitNodes(ctx context.Context, r *record.Record, inOrder Direction, visit func([]*record.Record) error) error {
	g, err := rd.GraphOf(ctx, r)
	if err != nil {
		return err
	}
	var numbers []int
	prefix := strings.TrimPrefix(r.ID+"#", g.ID+"#")
	for i, n := range inOrder(g.Layout.Nodes) {
		if strings.HasPrefix(n.Path, prefix) {
			numbers = append(numbers, i)
		}
	}
	for chunk := range slices.Chunk(numbers, store.Chunk) {
		nodes, err := rd.ReadNodes(ctx, g, chunk)
		if err == nil {
			err = visit(nodes)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// NodeNames returns the names of the numbered nodes of a graph.
func NodeNames(graph *record.Record, plan *record.Plan, numbers []int) []record.Name {
	names := make([]record.Name, len(numbers))
	for i, number := range numbers {
		names[i] = record.NodeName(graph.ID, plan.Nodes[number].Path)
	}
	return names
}

// maxPlanBytes bounds the stored size of the plans that a replica keeps.
const maxPlanBytes = 2 << 20

// plans caches the plans that are too large for their records. The key is the plan's blob.
type plans struct {
	mu     sync.Mutex
	byBlob map[uint64]*record.Plan
	size   int
}

// Plan returns the plan of a graph.
func (rd *Reader) Plan(ctx context.Context, graph *record.Record) (*record.Plan, error) {
	rd.plans.mu.Lock()
	plan := rd.plans.byBlob[graph.Plan.Blob]
	rd.plans.mu.Unlock()
	if plan != nil {
		return plan, nil
	}
	data, err := rd.Store.Load(ctx, graph.Plan)
	if err != nil {
		return nil, err
	}
	if plan, err = record.DecodePlan(graph, data[0]); err == nil && graph.Plan.Blob != 0 {
		rd.plans.keep(graph.Plan, plan)
	}
	return plan, err
}

func (p *plans) keep(value record.Value, plan *record.Plan) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byBlob == nil || p.size > maxPlanBytes {
		p.byBlob, p.size = map[uint64]*record.Plan{}, 0
	}
	p.byBlob[value.Blob], p.size = plan, p.size+value.Size
}
