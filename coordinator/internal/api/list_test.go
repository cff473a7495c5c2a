package api_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/parttest"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

// listAll follows the cursors of a list to its end.
func listAll(p *parttest.Parts, state schema.State, limit int) (tasks []schema.Status) {
	for cursor := ""; ; {
		body := fmt.Sprintf(`{"state": %q, "limit": %d, "cursor": %q}`, state, limit, cursor)
		page := parttest.Request[schema.ListReply](p, parttest.Namespace.API(schema.OpList), body)
		tasks, cursor = append(tasks, page.Tasks...), page.Cursor
		if cursor == "" {
			return tasks
		}
	}
}

func idsIn(state schema.State, tasks []schema.Status) (ids []string) {
	for _, task := range tasks {
		if task.State == state {
			ids = append(ids, task.ID)
		}
	}
	return ids
}

func TestFiltersByStateReadNoCompletedTask(t *testing.T) {
	t.Parallel()
	const finished = 1000
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`[{"type": "t", "id": "queued"}, {"type": "t", "id": "later", "delay": "1h"}, {"type": "t", "id": "failed"}, {"type": "t", "id": "flow"}]`)
	p.Submit(`{"type": "t", "id": "group", "each": [0, 1, 2, 3, 4]}`)
	p.Submit(`{"id": "g", "graph": [{"name": "a", "type": "t"}, {"name": "b", "type": "t", "after": ["a"]}]}`)
	p.Report(p.Token("failed"), broken)
	p.StoreCompleted("early", finished)
	p.Report(p.Token("group#1"), broken)
	p.Report(p.Token("group#3"), broken)
	p.Report(p.Token("flow"), protocol.Outcome{Move: &protocol.Move{Kind: schema.TransitionGoto, Step: "s"}})
	p.Report(p.Token("flow"), protocol.Outcome{Error: broken.Error})
	p.StoreCompleted("late", finished)
	p.Check(p.Store.SaveIndex(p.Ctx))
	p.Submit(`{"type": "t", "id": "not in the index"}`)
	p.Report(p.Token("not in the index"), broken)

	all := listAll(p, "", schema.MaxListLimit)
	reads := testbed.CountMessages(t, p.Conn, store.InboxPrefix(parttest.Namespace)+">")
	for _, state := range []schema.State{schema.StateFailed, schema.StateSuspended, schema.StateQueued, schema.StateScheduled, schema.StateWaiting} {
		got, want := idsIn(state, listAll(p, state, 2)), idsIn(state, all)
		if len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("the %s tasks are %q, and a full scan finds %q", state, got, want)
		}
	}
	wantReply(t, bulk(p, schema.ActionRetry, `"state": "failed"`), 4, 0, "")
	if n := reads(); n > finished/2 {
		t.Errorf("the requests took %d answers from JetStream, with %d completed tasks stored", n, 2*finished)
	}
}
