package coordinator

import (
	"context"
	"slices"
	"sync"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
)

// admitNodes writes the nodes of a graph whose own record is stored. Doing so twice
// changes nothing.
func (c *Coordinator) admitNodes(ctx context.Context, graph *record.Record, draft *record.GraphDraft, watchers []record.Watcher) error {
	if graph.Final() {
		return nil
	}
	waiting, queued := draft.Sequence()
	for _, numbers := range [][]int{waiting, queued} {
		for chunk := range slices.Chunk(numbers, admitChunk) {
			_, err := c.updateAndFollowUp(ctx, store.Create, nodeNames(graph, &draft.Plan, chunk), func(i int, current *record.Record) *record.Record {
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
	// A node that was canceled meanwhile could not fail those that were still missing.
	follow := c.newFollowUp()
	follow.news = []record.NodeUpdate{graph.EmptyUpdate()}
	return follow.finish(ctx)
}

func nodeNames(graph *record.Record, plan *record.Plan, numbers []int) []record.Name {
	names := make([]record.Name, len(numbers))
	for i, number := range numbers {
		names[i] = record.NodeName(graph.ID, plan.Nodes[number].Path)
	}
	return names
}

// maxPlanBytes bounds the stored size of the plans that a replica keeps.
const maxPlanBytes = 2 << 20

// plans caches the plans that are too large for their records, by their blobs.
type plans struct {
	mu     sync.Mutex
	byBlob map[uint64]*record.Plan
	size   int
}

func (c *Coordinator) planOf(ctx context.Context, graph *record.Record) (*record.Plan, error) {
	c.plans.mu.Lock()
	plan := c.plans.byBlob[graph.Plan.Blob]
	c.plans.mu.Unlock()
	if plan != nil {
		return plan, nil
	}
	data, err := c.store.Load(ctx, graph.Plan)
	if err != nil {
		return nil, err
	}
	if plan, err = record.DecodePlan(graph, data[0]); err == nil && graph.Plan.Blob != 0 {
		c.plans.keep(graph.Plan, plan)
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
