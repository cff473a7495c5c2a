package api

import (
	"cmp"
	"context"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

func (srv *Server) answerGet(ctx context.Context, msg *nats.Msg) {
	request, err := decodeRequest[schema.GetRequest](msg)
	if err != nil {
		srv.Endpoint.Refuse(msg, err)
		return
	}
	answerWhenDone(ctx, srv, msg, request.Wait, func(ctx context.Context) (schema.Status, record.Ref, error) {
		status, found, err := srv.get(ctx, request)
		if status.State.Final() {
			found = record.Ref{}
		}
		return status, found, err
	})
}

// get returns the current status of a task or group, and where it is stored.
func (srv *Server) get(ctx context.Context, request schema.GetRequest) (status schema.Status, found record.Ref, err error) {
	if found, err = srv.Lookup.Find(ctx, request.ID); err != nil {
		return status, found, err
	}
	if found.Record.Kind == record.Head {
		status, err = srv.groupStatus(ctx, found.Record)
		return status, found, err
	}
	if found.Record.Collects() {
		status, err = srv.graphStatus(ctx, found.Record)
		return status, found, err
	}
	var running record.Attempt
	if !found.Task().State.Final() {
		running = srv.Dispatcher.Holders(ctx, found.Selection()).Attempt(found.Record, found.Index)
		if running.Started == 0 {
			// The attempt may have ended since the record was read. Read again, so that the task does not look queued.
			if found, err = srv.Lookup.Find(ctx, request.ID); err != nil {
				return status, found, err
			}
		}
	}
	status, err = srv.Lookup.Describe(ctx, found, running, request.Details)
	status.Reason = srv.reasonFor(ctx, found, &status)
	return status, found, err
}

// groupStatus computes a group's status from its pages. The head is not enough: it counts a page
// only when the page is final, and may do so late.
func (srv *Server) groupStatus(ctx context.Context, head *record.Record) (status schema.Status, err error) {
	now, live := srv.Store.Now(), head.Clone()
	states := examples{}
	for _, names := range lookup.PageNames(head) {
		pages, err := srv.Lookup.ReadPages(ctx, head, names)
		if err != nil {
			return status, err
		}
		live.Tally(pages, now)
		srv.surveyStates(ctx, pages, states)
		uncounted := slices.DeleteFunc(pages, func(page *record.Record) bool {
			return !page.MovesGroup() || page.Revision <= head.Tallies[page.Number].Revision
		})
		if err := srv.Tasks.Tally(ctx, uncounted); err != nil {
			return status, err
		}
	}
	if live.Final() && !head.Final() {
		// The head has been updated by now. Use it, so that all callers see the same finish time.
		stored, err := srv.Store.Read(ctx, []record.Name{head.Name()})
		if err != nil {
			return status, err
		}
		if r := stored[0]; r != nil && r.Origin == head.Origin && r.Final() {
			live = r
		}
	}
	status = live.Status(0, now, record.Attempt{})
	if status.State.Final() {
		err = srv.Lookup.AddResults(ctx, live, &status)
	} else {
		srv.explain(ctx, states, &status)
	}
	return status, err
}

// examples holds the first task in each state.
type examples map[schema.State]record.Ref

// explain sets the state of an unfinished group or graph, and the reason of a task in that state.
func (srv *Server) explain(ctx context.Context, states examples, status *schema.Status) {
	status.State = mostActive(states)
	t, found := states[status.State]
	if !found {
		return
	}
	task := schema.Status{State: status.State, RunAt: t.Task().Due.UTC()}
	if why := srv.reasonFor(ctx, t, &task); why != nil {
		status.Reason = reason(why.Code, "%q: %s", t.Record.TaskID(t.Index), why.Message)
	}
}

// mostActive returns the state of a group or graph, given the states of its unfinished tasks.
func mostActive(states examples) schema.State {
	for _, state := range []schema.State{
		schema.StateRunning, schema.StateQueued, schema.StateScheduled,
		schema.StateSleeping, schema.StateWaiting, schema.StatePaused, schema.StateSuspended,
	} {
		if states[state].Record != nil {
			return state
		}
	}
	return schema.StateQueued
}

func unfinishedOf(records []*record.Record) []record.Selection {
	unfinished := make([]record.Selection, len(records))
	for i, r := range records {
		unfinished[i] = r.Select(r.Unfinished())
	}
	return unfinished
}

// surveyStates adds the states of the records' unfinished tasks to states.
func (srv *Server) surveyStates(ctx context.Context, records []*record.Record, states examples) {
	unfinished := unfinishedOf(records)
	held, now := srv.Dispatcher.Holders(ctx, unfinished...), srv.Store.Now()
	for _, s := range unfinished {
		for index := range s.Members.Indexes() {
			state := s.Record.State(index, now, held.Attempt(s.Record, index))
			states[state] = cmp.Or(states[state], s.Record.Ref(index))
		}
	}
}

// graphStatus returns the status of a graph or an inner graph. An unfinished graph has the most
// active state of its most urgent nodes.
func (srv *Server) graphStatus(ctx context.Context, r *record.Record) (status schema.Status, err error) {
	err = srv.Store.Visit(ctx, r, record.Member(0), record.StatusPart, func(r *record.Record, _ int) {
		status = r.Status(0, srv.Store.Now(), record.Attempt{})
	})
	if err != nil || r.Kind != record.Graph || status.State.Final() {
		err = cmp.Or(err, srv.Lookup.AddResults(ctx, r, &status))
		return status, err
	}
	g, err := srv.Lookup.GraphOf(ctx, r)
	if err != nil {
		return status, err
	}
	nodes, err := srv.Lookup.ReadNodes(ctx, g, g.Layout.Ready(g.NodeStates, lookup.NodeChunk))
	states := examples{}
	srv.surveyStates(ctx, nodes, states)
	srv.explain(ctx, states, &status)
	return status, err
}
