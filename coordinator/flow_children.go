package coordinator

import (
	"context"
	"errors"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// The child tasks of a step are a graph whose parent is the flow.

// maxOutcomesBytes is how much of its children's results and errors a step is given.
const maxOutcomesBytes = 512 << 10

// tendFlows does what follows from the states that flows are in.
func (c *Coordinator) tendFlows(ctx context.Context, flows []target) error {
	_, groups := byName(flows, func(t *target) record.Name { return record.NameOf(t.record.TaskID(t.index)) })
	latest := make([]target, len(groups))
	for i, versions := range groups {
		latest[i] = versions[len(versions)-1]
	}
	err := errors.Join(c.dropOvertaken(ctx, latest), c.sendCouriers(ctx, latest))
	for _, t := range latest {
		if t.record.Tasks[t.index].Flow.Wait == record.WaitChildren {
			err = errors.Join(err, c.tendChildren(ctx, t))
		}
	}
	return err
}

// tendChildren makes the children that a flow waits for, or cancels them with it.
func (c *Coordinator) tendChildren(ctx context.Context, flow target) error {
	graph, err := c.spawn(ctx, flow)
	if graph == nil || err != nil {
		return err
	}
	if graph.Final() {
		return c.joinParent(ctx, graph)
	}
	// A cancel writes the flow and then looks for the graph. This does the reverse.
	current, err := c.store.Read(ctx, []record.Name{graph.Parent})
	if err != nil || current[0].Holds(flow.index) && current[0].Tasks[flow.index].State != record.Canceled {
		return err
	}
	return c.actOnMembers(ctx, graph, needsLast, c.cancelTasks)
}

// retryChildren runs again the children that did not complete, of those of the tasks that
// were canceled while they waited for them. It comes before the flows' own retry, which
// would else go on at once with the outcomes of the cancel.
func (c *Coordinator) retryChildren(ctx context.Context, tasks []selection) error {
	for _, s := range tasks {
		for index := range (s.members & s.record.Flows() & s.record.In(record.Canceled) & s.record.Retryable()).Indexes() {
			if s.record.Tasks[index].Flow.Wait != record.WaitChildren {
				continue
			}
			graphs, err := c.store.Read(ctx, []record.Name{record.NameOf(s.record.ChildrenID(index))})
			if err == nil && graphs[0].IsGraph(s.record.Origin) {
				err = c.actOnMembers(ctx, graphs[0], needsFirst, c.retryTasks)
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
func (c *Coordinator) spawn(ctx context.Context, flow target) (*record.Record, error) {
	task := &flow.record.Tasks[flow.index]
	nodes, err := c.store.Load(ctx, task.Flow.Children)
	if err != nil {
		return nil, err
	}
	sub, err := flow.record.ChildrenOf(flow.index, nodes[0])
	if err != nil {
		return nil, err
	}
	sub.ID = flow.record.ChildrenID(flow.index)
	draft := record.NewGraphDraft(sub, c.arrivalFrom(flow.record))
	changes, err := c.updateAndFollowUp(ctx, store.Create, []record.Name{record.NameOf(sub.ID)}, func(_ int, current *record.Record) *record.Record {
		if !current.Predates(flow.record.Origin) || task.State != record.Parked {
			return nil
		}
		graph := draft.Graph()
		graph.Parent, graph.Number = flow.record.Name(), flow.index
		return graph
	})
	if err != nil || !changes[0].After.IsGraph(flow.record.Origin) {
		return nil, err
	}
	return changes[0].After, c.admitNodes(ctx, changes[0].After, draft, nil)
}

// joinParent gives the outcomes of a final graph to the flow that waits for it.
func (c *Coordinator) joinParent(ctx context.Context, graph *record.Record) error {
	outcomes := []byte{'{'}
	err := c.visitInputs(ctx, graph, func(names []string, nodes []*record.Record) error {
		for i, node := range nodes {
			text, err := c.outcomeOf(ctx, node, maxOutcomesBytes-len(outcomes))
			if err != nil {
				return err
			}
			outcomes = appendMember(outcomes, names[i], text)
		}
		return nil
	})
	if errors.Is(err, errResultMissing) { // it has been retried or removed since
		return nil
	} else if err != nil {
		return err
	}
	outcomes = append(outcomes, '}')
	_, err = c.updateAndFollowUp(ctx, store.Advance, []record.Name{graph.Parent}, func(_ int, flow *record.Record) *record.Record {
		if !flow.AwaitsChildren(graph.Number, graph.ID) || flow.Origin != graph.Origin {
			return nil
		}
		flow = flow.Clone()
		flow.Join(graph.Number, outcomes, c.store.Now())
		return flow
	})
	return err
}

// outcomeOf returns a [protocol.Child]. If that takes more than room, it is a short error.
func (c *Coordinator) outcomeOf(ctx context.Context, node *record.Record, room int) (text []byte, err error) {
	if node == nil {
		return nil, errResultMissing
	}
	status, err := c.describe(ctx, target{node, 0}, record.Attempt{}, false)
	if err == nil && node.Collects() {
		status.Result, err = c.graphResult(ctx, node)
	}
	if err != nil {
		return nil, err
	}
	child := protocol.Child{Result: status.Result}
	if cause := status.Err(); cause != nil {
		child.Error = asSchemaError(cause)
	}
	if text, err = codec.Marshal(child); err != nil || len(text) <= room && (child.Result != nil || child.Error != nil) {
		return text, err
	}
	return codec.Marshal(protocol.Child{Error: schema.Errorf(schema.CodeTooLarge, "the child's outcome (%s) does not fit beside the others", status.State)})
}
