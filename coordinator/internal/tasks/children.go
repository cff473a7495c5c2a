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

// The child tasks of a step are a graph whose parent is the flow.

// maxOutcomesBytes is how much of its children's results and errors a step is given.
const maxOutcomesBytes = 512 << 10

// followUpFlows does what follows from the states that flows are in.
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

// followUpChildren makes the children that a flow waits for, or cancels them with it.
func (wr *Writer) followUpChildren(ctx context.Context, flow record.Ref) error {
	graph, err := wr.spawn(ctx, flow)
	if graph == nil || err != nil {
		return err
	}
	if graph.Final() {
		return wr.joinParent(ctx, graph)
	}
	// A cancel writes the flow and then looks for the graph. This does the reverse.
	current, err := wr.Store.Read(ctx, []record.Name{graph.Parent})
	if err != nil || current[0].Holds(flow.Index) && current[0].Tasks[flow.Index].State != record.Canceled {
		return err
	}
	return wr.actOnMembers(ctx, graph, lookup.NeedsLast, wr.CancelAll)
}

// retryChildren runs again the children that did not complete, of those of the tasks that
// were canceled while they waited for them. It comes before the flows' own retry, which
// would else go on at once with the outcomes of the cancel.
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

// spawn returns the graph of a flow's children, with all its nodes stored. It is nil
// if the flow was canceled before they were begun.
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

// outcomeOf returns a [protocol.Child]. If that takes more than room, it is a short error.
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
