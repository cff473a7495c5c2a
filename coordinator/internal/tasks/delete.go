package tasks

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

const (
	notEnded         = "%q has not ended; cancel it first"
	childrenNotEnded = "the child tasks %q have not ended; cancel them first"
	onlyWhole        = "%q is a node, which goes only with its graph"
)

// Delete removes a final task, group or graph with all that it owns, without waiting for
// retention. The id is then free again.
func (wr *Writer) Delete(ctx context.Context, task schema.TaskRequest) (schema.BulkReply, error) {
	found, err := wr.Lookup.Find(ctx, task.ID)
	if err != nil {
		return schema.BulkReply{}, err
	}
	if !found.Task().State.Final() {
		return schema.BulkReply{}, transport.Invalidf(notEnded, task.ID)
	}
	rq := request{Writer: wr, strict: found.Record.Kind != record.Graph} // a graph is hidden before its nodes are read
	if err = rq.awaitIntake(ctx); err == nil {
		err = rq.deleteOne(ctx, found)
	}
	return rq.reply, err
}

// awaitIntake comes before a delete: an unacked message, even a duplicate, could create the tasks again.
func (rq *request) awaitIntake(ctx context.Context) error { return rq.Store.CatchUp(ctx) }

func (rq *request) deleteOne(ctx context.Context, t record.Ref) error {
	switch r := t.Record; r.Kind {
	case record.Head:
		return rq.deleteGroup(ctx, r)
	case record.Graph:
		return rq.deleteGraph(ctx, r)
	case record.Node, record.InnerGraph:
		graphs, err := rq.Store.ReadLinearizable(ctx, []record.Name{r.Parent})
		if err != nil {
			return err
		}
		if graphs[0].IsGraph(r.Origin) {
			return transport.Invalidf(onlyWhole, r.ID)
		}
		return rq.evict(ctx, []*record.Record{r}, false)
	default:
		return rq.deleteTasks(ctx, []record.Selection{t.Selection()})
	}
}

func (rq *request) deleteGroup(ctx context.Context, head *record.Record) error {
	err := rq.actOnMembers(ctx, head, lookup.NeedsLast, func(ctx context.Context, members []record.Selection) ([]store.Change, error) {
		_, err := rq.stub(ctx, members)
		return nil, err
	})
	if err != nil {
		return err
	}
	gone, err := rq.deleteIfEmpty(ctx, head.ID)
	if err == nil && !gone {
		err = transport.Invalidf("a member of %q is being retried; the others are deleted", head.ID)
	}
	return err
}

func (rq *request) deleteGraph(ctx context.Context, graph *record.Record) error {
	flow, err := rq.flowOf(ctx, graph)
	if err != nil {
		return err
	}
	if flow.ParentOf(graph) && flow.AwaitsChildren(graph.Number, graph.ID) {
		return transport.Invalidf("the flow %q has not taken the outcomes of %q yet", flow.TaskID(graph.Number), graph.ID)
	}
	if err := rq.evictGraphs(ctx, []*record.Record{graph}); err != nil {
		return err
	}
	if rq.reply.Changed == 0 && graph.Size > 0 {
		return fmt.Errorf("%q has just changed", graph.ID)
	}
	return nil
}

// deleteTasks removes final tasks that are not nodes. A task that shares its record leaves a stub,
// so that its group still counts it. The stubs are removed with the last task.
func (rq *request) deleteTasks(ctx context.Context, tasks []record.Selection) error {
	var shared []record.Selection
	var alone []*record.Record
	for _, s := range tasks {
		if s.Record.Kind == record.Page || s.Record.Kind == record.Pack {
			shared = append(shared, s)
		} else {
			alone = append(alone, s.Record)
		}
	}
	emptied, err := rq.stub(ctx, shared)
	if err != nil {
		return err
	}
	groups := map[string]bool{}
	for _, r := range emptied {
		if r.Kind == record.Pack {
			alone = append(alone, r)
		} else {
			groups[r.ID] = true
		}
	}
	for id := range groups {
		if _, err := rq.deleteIfEmpty(ctx, id); err != nil {
			return err
		}
	}
	return rq.evict(ctx, alone, false)
}

// stub replaces final tasks with stubs, and returns the records that have no tasks left.
func (rq *request) stub(ctx context.Context, tasks []record.Selection) (emptied []*record.Record, err error) {
	tasks = narrow(tasks, (*record.Record).Deletable)
	if err := rq.evictChildren(ctx, tasks); err != nil { // a stub does not lead to them
		return nil, err
	}
	changes, err := rq.changeSelected(ctx, store.Advance, tasks, (*record.Record).Deletable, (*record.Record).Delete)
	for _, change := range changes {
		if !change.Written() {
			continue
		}
		rq.reply.Changed += (change.Before.All() &^ change.After.All()).Len()
		if change.After.All() == 0 {
			emptied = append(emptied, change.After)
		}
	}
	return emptied, err
}

// errFound ends a visit early.
var errFound = errors.New("found")

// deleteIfEmpty removes a group whose members have all been deleted, to free its id.
func (wr *Writer) deleteIfEmpty(ctx context.Context, id string) (gone bool, err error) {
	heads, err := wr.Store.Read(ctx, []record.Name{record.NameOf(id)})
	if err != nil || heads[0] == nil || heads[0].Kind != record.Head || !heads[0].Final() {
		return err == nil && heads[0] == nil, err
	}
	var stubs []*record.Record
	err = wr.Lookup.VisitPages(ctx, heads[0], func(pages []*record.Record) error {
		if slices.ContainsFunc(pages, func(page *record.Record) bool { return page.All() != 0 }) {
			return errFound
		}
		stubs = append(stubs, pages...)
		return nil
	})
	if errors.Is(err, errFound) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	return true, wr.Store.Evict(ctx, append(stubs, heads[0]), false)
}
