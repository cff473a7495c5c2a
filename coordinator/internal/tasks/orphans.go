package tasks

import (
	"context"

	"github.com/taskweir/taskweir/internal/record"
)

// ExpireOrphans removes those of the final nodes whose graph has been removed.
func (wr *Writer) ExpireOrphans(ctx context.Context, nodes []*record.Record) error {
	if len(nodes) == 0 {
		return nil
	}
	names, byGraph := record.ByName(nodes, func(node **record.Record) record.Name { return (*node).Parent })
	graphs, err := wr.Store.ReadLinearizable(ctx, names)
	if err != nil {
		return err
	}
	var orphans []*record.Record
	for i, graph := range graphs {
		for _, node := range byGraph[i] {
			if !graph.IsGraph(node.Origin) && !graph.TooNew() {
				orphans = append(orphans, node)
			}
		}
	}
	rq := request{Writer: wr}
	return rq.evict(ctx, orphans, false)
}
