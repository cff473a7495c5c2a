package tasks

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/internal/record"
)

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
	find := wr.spawn
	if flow.Task().Flow.Children.Len() == 0 {
		find = wr.rejoin
	}
	graph, err := find(ctx, flow)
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

// visitChildren calls visit with the stored graph of each selected flow that waits for its
// children, or whose step takes their outcomes.
func (wr *Writer) visitChildren(ctx context.Context, tasks []record.Selection, visit func(flow record.Ref, graph *record.Record) error) error {
	for _, s := range tasks {
		for index := range (s.Members & s.Record.Flows()).Indexes() {
			if f := s.Record.Tasks[index].Flow; f.Wait != record.WaitChildren && !f.Joined() {
				continue
			}
			graphs, err := wr.Store.ReadLinearizable(ctx, []record.Name{record.NameOf(s.Record.ChildrenID(index))})
			if err == nil && graphs[0].IsGraph(s.Record.Origin) {
				err = visit(s.Record.Ref(index), graphs[0])
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// flowOf reads the record that had the flow whose children graph is. It returns nil if there is none.
func (wr *Writer) flowOf(ctx context.Context, graph *record.Record) (*record.Record, error) {
	if graph.Parent == "" {
		return nil, nil
	}
	flows, err := wr.Store.Read(ctx, []record.Name{graph.Parent})
	if err != nil {
		return nil, err
	}
	return flows[0], nil
}

// cancelRetriedChildren cancels the children that were retried after the canceled flows had taken their outcomes.
func (wr *Writer) cancelRetriedChildren(ctx context.Context, canceled []record.Selection) error {
	return wr.visitChildren(ctx, canceled, func(flow record.Ref, graph *record.Record) error {
		if graph.Final() || !flow.Task().Flow.Joined() {
			return nil
		}
		return wr.actOnMembers(ctx, graph, lookup.NeedsLast, wr.CancelAll)
	})
}

// retryChildren comes before flows are retried. If a flow was canceled while it waited, it retries
// the children that did not complete. Otherwise the flow would continue at once, with the canceled
// outcomes. It returns the flows whose outcomes are out of date, because a child was retried since.
func (wr *Writer) retryChildren(ctx context.Context, tasks []record.Selection) (outdated map[record.Name]record.Members, err error) {
	outdated = map[record.Name]record.Members{}
	return outdated, wr.visitChildren(ctx, tasks, func(flow record.Ref, graph *record.Record) error {
		if !flow.Task().Flow.Joined() {
			return wr.actOnMembers(ctx, graph, lookup.NeedsFirst, wr.RetryAll)
		}
		taken, err := wr.Store.Load(ctx, flow.Task().Flow.Input)
		if err != nil {
			return err
		}
		outcomes, err := wr.outcomesOf(ctx, graph)
		if !bytes.Equal(outcomes, taken[0]) {
			outdated[flow.Record.Name()] |= record.Member(flow.Index)
		}
		return err
	})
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
	draft := record.NewGraphDraft(sub, wr.arrivalFrom(flow))
	stored, err := wr.createChildren(ctx, flow, draft)
	if err == nil && task.State == record.Parked && isLeftOver(stored, flow.Record.Origin) {
		if err := wr.Vacate(ctx, stored); err != nil {
			return nil, err
		}
		stored, err = wr.createChildren(ctx, flow, draft)
		if err == nil && isLeftOver(stored, flow.Record.Origin) {
			err = fmt.Errorf("an earlier graph still has the id %q", sub.ID)
		}
	}
	if err != nil || !stored.IsGraph(flow.Record.Origin) {
		return nil, err
	}
	return stored, wr.AdmitNodes(ctx, stored, draft, nil)
}

// createChildren stores the graph of a waiting flow's children, unless a graph has its id. It
// returns what is stored under that id.
func (wr *Writer) createChildren(ctx context.Context, flow record.Ref, draft *record.GraphDraft) (*record.Record, error) {
	names := []record.Name{record.NameOf(flow.Record.ChildrenID(flow.Index))}
	changes, err := wr.UpdateAndFollowUp(ctx, store.Create, names, func(_ int, current *record.Record) *record.Record {
		if !current.Predates(flow.Record.Origin) || isLeftOver(current, flow.Record.Origin) || flow.Task().State != record.Parked {
			return nil
		}
		graph := draft.Graph()
		graph.Parent, graph.Number = flow.Record.Name(), flow.Index
		return graph
	})
	if err != nil {
		return nil, err
	}
	return changes[0].After, nil
}

// isLeftOver reports whether r is a graph of a flow before origin, or one that is half removed.
func isLeftOver(r *record.Record, origin record.Origin) bool {
	return r != nil && r.Kind == record.Graph && (r.Predates(origin) || !r.Holds(0))
}
