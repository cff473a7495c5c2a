package tasks

import (
	"context"
	"errors"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// maxOutcomesBytes bounds the children's results and errors that a step is given.
const maxOutcomesBytes = 512 << 10

// joinParent gives the outcomes of a final graph to the flow that waits for it.
func (wr *Writer) joinParent(ctx context.Context, graph *record.Record) error {
	outcomes, err := wr.outcomesOf(ctx, graph)
	if outcomes == nil || err != nil {
		return err
	}
	return wr.join(ctx, graph, outcomes)
}

func (wr *Writer) join(ctx context.Context, graph *record.Record, outcomes []byte) error {
	_, err := wr.UpdateAndFollowUp(ctx, store.Advance, []record.Name{graph.Parent}, func(_ int, flow *record.Record) *record.Record {
		if !flow.AwaitsChildren(graph.Number, graph.ID) || flow.Origin != graph.Origin {
			return nil
		}
		flow = flow.Clone()
		flow.Join(graph.Number, outcomes, wr.Store.Now())
		return flow
	})
	return err
}

// outcomesOf returns the outcomes of a graph's nodes as an object. It returns nil if a node has
// not ended or has been removed.
func (wr *Writer) outcomesOf(ctx context.Context, graph *record.Record) ([]byte, error) {
	outcomes := []byte{'{'}
	err := wr.Lookup.VisitInputs(ctx, graph, func(names []string, nodes []*record.Record) error {
		for i, node := range nodes {
			text, err := wr.outcomeOf(ctx, node, maxOutcomesBytes-len(outcomes))
			if err != nil {
				return err
			}
			outcomes = lookup.AppendMember(outcomes, names[i], text)
		}
		return nil
	})
	if errors.Is(err, lookup.ErrResultMissing) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return append(outcomes, '}'), nil
}

// outcomeOf encodes a node's outcome as a [protocol.Child]. If it is larger than room, a short error replaces it.
func (wr *Writer) outcomeOf(ctx context.Context, node *record.Record, room int) (text []byte, err error) {
	if node == nil {
		return nil, lookup.ErrResultMissing
	}
	status, err := wr.Lookup.Describe(ctx, node.Ref(0), record.Attempt{}, false)
	if err == nil && node.Collects() {
		err = wr.Lookup.AddResults(ctx, node, &status)
	}
	if err != nil {
		return nil, err
	}
	child := protocol.Child{Result: status.Result}
	if cause := status.Err(); cause != nil {
		child.Error = transport.Coded(cause)
	}
	if text, err = codec.Marshal(child); err != nil || len(text) <= room && (child.Result != nil || child.Error != nil) {
		return text, err
	}
	return codec.Marshal(protocol.Child{Error: schema.Errorf(schema.CodeTooLarge, "the child's outcome (%s) does not fit beside the others", status.State)})
}

// rejoin returns the graph of a flow that waits for its children a second time. If the graph has
// been removed, the flow goes on with the outcomes that it has.
func (wr *Writer) rejoin(ctx context.Context, flow record.Ref) (*record.Record, error) {
	id := flow.Record.ChildrenID(flow.Index)
	graphs, err := wr.Store.ReadLinearizable(ctx, []record.Name{record.NameOf(id)})
	if err != nil {
		return nil, err
	}
	if graphs[0].IsGraph(flow.Record.Origin) {
		return graphs[0], nil
	}
	return nil, wr.join(ctx, &record.Record{ID: id, Origin: flow.Record.Origin, Parent: flow.Record.Name(), Number: flow.Index}, nil)
}
