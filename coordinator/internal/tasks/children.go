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

// followUpFlows creates the tracker tasks and the child tasks that flows need. The child tasks of
// a step are a graph whose parent is the flow.
func (wr *Writer) followUpFlows(ctx context.Context, flows []record.Ref) error {
	_, groups := record.ByName(flows, func(t *record.Ref) record.Name { return record.NameOf(t.Record.TaskID(t.Index)) })
	latest := make([]record.Ref, len(groups))
	for i, versions := range groups {
		latest[i] = versions[len(versions)-1]
	}
	err := wr.makeTrackerTasks(ctx, latest)
	for _, t := range latest {
		if t.Task().Flow.Wait == record.WaitChildren {
			err = errors.Join(err, wr.followUpChildren(ctx, t))
		}
	}
	return err
}

// followUpChildren creates the children that a flow waits for. If the flow was canceled, it cancels them.
func (wr *Writer) followUpChildren(ctx context.Context, flow record.Ref) error {
	graph, err := wr.spawn(ctx, flow)
	if graph == nil || err != nil {
		return err
	}
	if graph.Final() {
		return wr.joinParent(ctx, graph)
	}
	// A cancel writes the flow and then reads the graph. This code does the reverse, so one sees the other.
	current, err := wr.Store.Read(ctx, []record.Name{graph.Parent})
	if err != nil || current[0].Holds(flow.Index) && current[0].Tasks[flow.Index].State != record.Canceled {
		return err
	}
	return wr.actOnMembers(ctx, graph, lookup.NeedsLast, wr.CancelAll)
}

// retryChildren retries the children that did not complete, for each flow that was canceled while
// it waited for them. Call it before the flows are retried. Otherwise a flow would continue at
// once, with the canceled outcomes.
func (wr *Writer) retryChildren(ctx context.Context, tasks []record.Selection) error {
	for _, s := range tasks {
		for index := range (s.Members & s.Record.Flows() & s.Record.In(record.Canceled) & s.Record.Retryable()).Indexes() {
			if s.Record.Tasks[index].Flow.Wait != record.WaitChildren {
				continue
			}
			graphs, err := wr.Store.Read(ctx, []record.Name{record.NameOf(s.Record.ChildrenID(index))})
			if err == nil && graphs[0].IsGraph(s.Record.Origin) {
				err = wr.actOnMembers(ctx, graphs[0], lookup.NeedsFirst, wr.RetryAll)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// spawn returns the graph of a flow's children, with all its nodes stored. It returns nil if the
// flow was canceled before the graph was created.
func (wr *Writer) spawn(ctx context.Context, flow record.Ref) (*record.Record, error) {
	task := flow.Task()
	nodes, err := wr.Store.Load(ctx, task.Flow.Children)
	if err != nil {
		return nil, err
	}
	sub, err := flow.Record.ChildrenOf(flow.Index, nodes[0])
	if err != nil {
		return nil, err
	}
	sub.ID = flow.Record.ChildrenID(flow.Index)
	draft := record.NewGraphDraft(sub, wr.arrivalFrom(flow.Record))
	changes, err := wr.UpdateAndFollowUp(ctx, store.Create, []record.Name{record.NameOf(sub.ID)}, func(_ int, current *record.Record) *record.Record {
		if !current.Predates(flow.Record.Origin) || task.State != record.Parked {
			return nil
		}
		graph := draft.Graph()
		graph.Parent, graph.Number = flow.Record.Name(), flow.Index
		return graph
	})
	if err != nil || !changes[0].After.IsGraph(flow.Record.Origin) {
		return nil, err
	}
	return changes[0].After, wr.AdmitNodes(ctx, changes[0].After, draft, nil)
}

// joinParent gives the outcomes of a final graph to the flow that waits for it.
func (wr *Writer) joinParent(ctx context.Context, graph *record.Record) error {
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
	if errors.Is(err, lookup.ErrResultMissing) { // it has been retried or removed since
		return nil
	} else if err != nil {
		return err
	}
	outcomes = append(outcomes, '}')
	_, err = wr.UpdateAndFollowUp(ctx, store.Advance, []record.Name{graph.Parent}, func(_ int, flow *record.Record) *record.Record {
		if !flow.AwaitsChildren(graph.Number, graph.ID) || flow.Origin != graph.Origin {
			return nil
		}
		flow = flow.Clone()
		flow.Join(graph.Number, outcomes, wr.Store.Now())
		return flow
	})
	return err
}

// outcomeOf encodes a node's outcome as a [protocol.Child]. If it is larger than room, a short error replaces it.
func (wr *Writer) outcomeOf(ctx context.Context, node *record.Record, room int) (text []byte, err error) {
	if node == nil {
		return nil, lookup.ErrResultMissing
	}
	status, err := wr.Lookup.Describe(ctx, node.Ref(0), record.Attempt{}, false)
	if err == nil && node.Collects() {
		status.Result, err = wr.Lookup.GraphResult(ctx, node)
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
