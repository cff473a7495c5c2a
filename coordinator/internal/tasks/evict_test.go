package tasks_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/parttest"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

var broken = protocol.Outcome{Error: schema.Errorf(schema.CodeHandlerError, "broken"), Permanent: true}

// spawn makes a flow run children, and returns their ids.
func spawn(p *parttest.Parts, flow string, children int) (ids []string) {
	nodes := make([]string, children)
	for i := range nodes {
		nodes[i] = fmt.Sprintf(`{"name": "%d", "type": "t"}`, i)
	}
	move := protocol.Move{Kind: schema.TransitionChildren, Step: "sum", Children: []byte("[" + strings.Join(nodes, ",") + "]")}
	p.Report(p.Token(flow), protocol.Outcome{Move: &move})
	found := p.Find(flow)
	for i := range nodes {
		ids = append(ids, fmt.Sprint(found.Record.ChildrenID(found.Index), "#", i))
	}
	return ids
}

func complete(p *parttest.Parts, ids ...string) {
	for _, id := range ids {
		p.Complete(id, "1")
	}
}

func remove(p *parttest.Parts, id string) error {
	_, err := p.Tasks.Delete(p.Ctx, schema.TaskRequest{ID: id})
	return err
}

// wantStored checks that all of the ids are stored, or none.
func wantStored(t *testing.T, p *parttest.Parts, stored bool, ids ...string) {
	t.Helper()
	found, err := p.Lookup.Locate(p.Ctx, ids)
	p.Check(err)
	for i, id := range ids {
		if (found[i].Record != nil) != stored {
			t.Errorf("%q is stored: %t, want %t", id, !stored, stored)
		}
	}
}

func expire(p *parttest.Parts, ids ...string) {
	var records []*record.Record
	for _, id := range ids {
		records = append(records, p.Find(id).Record)
	}
	p.Check(p.Tasks.Expire(p.Ctx, records, false))
}

func TestChildrenGoWithTheirFlow(t *testing.T) {
	t.Parallel()
	for name, removeFlow := range map[string]func(p *parttest.Parts){
		"delete":    func(p *parttest.Parts) { p.Check(remove(p, "f")) },
		"retention": func(p *parttest.Parts) { expire(p, "f") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := parttest.New(t, testbed.NATS(t).Connect(t))
			p.Submit(`{"type": "flow", "id": "f"}`)
			first := spawn(p, "f", 2)
			grandchildren := spawn(p, first[0], 1)
			complete(p, grandchildren...)
			complete(p, first...)
			second := spawn(p, "f", 1)
			complete(p, second[0], "f")
			removeFlow(p)
			wantStored(t, p, false, "f", "f#children-1", first[0], first[1], grandchildren[0], second[0])
		})
	}
}

func TestDeleteOfAFlowNamesAChildThatRunsAgain(t *testing.T) {
	t.Parallel()
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`{"type": "flow", "id": "f"}`)
	children := spawn(p, "f", 2)
	complete(p, children[0])
	p.Report(p.Token(children[1]), broken)
	complete(p, "f")
	_, err := p.Tasks.Retry(p.Ctx, p.Find(children[1]), children[1])
	p.Check(err)
	parttest.WantError(t, remove(p, "f"), schema.CodeInvalidRequest, `"f#children-1" have not ended`)

	expire(p, "f")
	wantStored(t, p, true, children...)
	p.Submit(`{"type": "flow", "id": "f"}`)
	spawn(p, "f", 1)
	wantStored(t, p, false, children[1])
	if state := p.Status(children[0]).State; state != schema.StateQueued {
		t.Errorf("the child of the new flow is %s", state)
	}
}

func TestReusedIDFinishesTheRemovalOfAGraph(t *testing.T) {
	t.Parallel()
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`{"id": "g", "graph": [{"name": "a", "type": "t"}, {"name": "b", "type": "t"}, {"name": "c", "type": "t"}]}`)
	complete(p, "g#a", "g#b", "g#c")
	_, err := p.Store.Update(p.Ctx, store.Advance, []record.Name{record.NameOf("g")}, func(_ int, graph *record.Record) *record.Record {
		graph = graph.Clone()
		graph.Delete(record.Member(0)) // as by a coordinator that then died
		return graph
	})
	p.Check(err)
	p.Check(remove(p, "g#c")) // a node without a graph can go alone

	p.Submit(`{"id": "g", "graph": [{"name": "a", "type": "t"}]}`)
	wantStored(t, p, false, "g#b", "g#c")
	wantStored(t, p, true, "g", "g#a")
}

func TestReusedIDSparesTheTrackerTaskOfADeletedFlow(t *testing.T) {
	t.Parallel()
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	for range 2 {
		p.Submit(`{"type": "flow", "id": "f"}`)
		p.Report(p.Token("f"), protocol.Outcome{Move: &protocol.Move{Kind: schema.TransitionGoto, Step: "one", Tracker: "track"}})
		p.Cancel("f")
		p.Check(remove(p, "f"))
	}
	wantStored(t, p, true, "f#track-2", "f#track-2-2")
}

func TestRetentionSparesWhatAnOwnerNeeds(t *testing.T) {
	t.Parallel()
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`{"type": "flow", "id": "f"}`)
	first := spawn(p, "f", 1)
	complete(p, first...)
	second := spawn(p, "f", 1)
	p.Report(p.Token(second[0]), broken)
	p.Report(p.Token("f"), protocol.Outcome{Error: broken.Error})
	expire(p, "f#children-1", "f#children-3")
	wantStored(t, p, false, first...) // or a flow that never ends would fill the storage
	wantStored(t, p, true, second...)

	p.Submit(`{"type": "t", "id": "g", "each": [%s0]}`, strings.Repeat("0,", record.PageSize))
	p.Cancel("g")
	head := p.Find("g").Record
	_, err := p.Tasks.Retry(p.Ctx, p.Find("g#64"), "g#64")
	p.Check(err)
	p.Check(p.Tasks.Expire(p.Ctx, []*record.Record{p.Find("g#0").Record, head}, false)) // as read before the retry
	wantStored(t, p, true, "g", "g#0", "g#64")
}

func TestAnIDIsReusedAlthoughTheOldGraphHasLostItsPlan(t *testing.T) {
	t.Parallel()
	const size = 200 // the plan is a blob
	hide := func(p *parttest.Parts, name record.Name) {
		_, err := p.Store.Update(p.Ctx, store.Advance, []record.Name{name}, func(_ int, graph *record.Record) *record.Record {
			graph = graph.Clone()
			graph.Delete(record.Member(0))
			return graph
		})
		p.Check(err)
	}
	// losePlan returns a new replica, which has not cached the plan.
	losePlan := func(p *parttest.Parts, graph *record.Record) *parttest.Parts {
		js, err := jetstream.New(p.Conn)
		p.Check(err)
		blobs, err := js.Stream(p.Ctx, parttest.Namespace.String()+"~BLOBS")
		p.Check(err)
		p.Check(blobs.DeleteMsg(p.Ctx, graph.Plan.Blob))
		return p.Replica()
	}
	long := strings.Repeat("n", 50)
	nodes := make([]string, size)
	for i := range nodes {
		nodes[i] = fmt.Sprintf(`{"name": "%s%d", "type": "t"}`, long, i)
	}
	for _, halfRemoved := range []bool{true, false} { // the other is like the running children of a deleted flow
		p := parttest.New(t, testbed.NATS(t).Connect(t))
		p.Submit(`{"id": "g", "graph": [%s]}`, strings.Join(nodes, ","))
		graph := p.Find("g").Record
		if halfRemoved {
			p.Cancel("g")
			hide(p, graph.Name())
		}
		stored, err := p.Store.Read(p.Ctx, []record.Name{graph.Name()})
		p.Check(err)
		p.Check(losePlan(p, graph).Tasks.Vacate(p.Ctx, stored[0]))
		p.Submit(`{"id": "g", "graph": [{"name": "a", "type": "t"}, %s]}`, nodes[0])
		complete(p, "g#a", "g#"+long+"0")
		if state := p.Status("g").State; state != schema.StateCompleted {
			t.Errorf("the new graph is %s", state)
		}
	}
}

func TestOnlyNodesWithoutAGraphAreOrphans(t *testing.T) {
	t.Parallel()
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	var nodes []*record.Record
	for _, id := range []string{"kept", "gone"} {
		p.Submit(`{"id": %q, "graph": [{"name": "a", "type": "t"}]}`, id)
		complete(p, id+"#a")
		nodes = append(nodes, p.Find(id+"#a").Record)
	}
	p.Check(p.Store.Evict(p.Ctx, []*record.Record{p.Find("gone").Record}, false))
	p.Check(p.Tasks.ExpireOrphans(p.Ctx, nodes))
	stored, err := p.Store.Read(p.Ctx, []record.Name{nodes[0].Name(), nodes[1].Name()})
	p.Check(err)
	if stored[0] == nil || stored[1] != nil {
		t.Errorf("the nodes are %v, want only the first", stored)
	}
}
