package api_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/coordinator/internal/parttest"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

// bulk sends a bulk request with the given filter until it is done.
func bulk(p *parttest.Parts, action schema.Action, filter string) (sum schema.BulkReply) {
	for {
		body := fmt.Sprintf(`{"action": %q, %s, "cursor": %q}`, action, filter, sum.Cursor)
		sum = sum.Add(parttest.Request[schema.BulkReply](p, parttest.Namespace.API(schema.OpBulk), body))
		if sum.Cursor == "" {
			return sum
		}
	}
}

func ask(p *parttest.Parts, op schema.Operation, id string) schema.Status {
	return parttest.Request[schema.Status](p, parttest.Namespace.API(op), fmt.Sprintf(`{"id": %q}`, id))
}

func wantReply(t *testing.T, got schema.BulkReply, changed, skipped int, reason string) {
	t.Helper()
	if got.Changed != changed || got.Skipped != skipped || !strings.Contains(got.SkipReason, reason) {
		t.Errorf("got %+v, want %d changed and %d skipped for %q", got, changed, skipped, reason)
	}
}

var broken = protocol.Outcome{Error: schema.Errorf(schema.CodeHandlerError, "broken"), Permanent: true}

func spawning(children int) protocol.Outcome {
	nodes := make([]string, children)
	for i := range nodes {
		nodes[i] = fmt.Sprintf(`{"name": "%d", "type": "t"}`, i)
	}
	return protocol.Outcome{Move: &protocol.Move{Kind: schema.TransitionChildren, Step: "sum", Children: []byte("[" + strings.Join(nodes, ",") + "]")}}
}

func TestBulkCancelAndRetryFailNoNode(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, filter string
		// size is more than one step of the scan reads.
		size   int
		needOf func(node int) int
	}{
		{"a chain by job", `"job": "j"`, 600, func(i int) int { return i - 1 }},
		{"a tree by type", `"type": "t"`, 1100, func(i int) int { return (i - 1) / 2 }},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			p := parttest.New(t, testbed.NATS(t).Connect(t))
			nodes := `{"name": "n0", "type": "t"}`
			for i := 1; i < c.size; i++ {
				nodes += fmt.Sprintf(`,{"name": "n%d", "type": "t", "after": ["n%d"]}`, i, c.needOf(i))
			}
			p.Submit(`{"id": "g", "job": "j", "graph": [%s]}`, nodes)
			wantReply(t, bulk(p, schema.ActionCancel, c.filter), c.size, 0, "")
			if got := p.Status("g"); got.State != schema.StateCanceled || got.Members.Canceled != c.size {
				t.Fatalf("the graph is %s with %+v", got.State, got.Members)
			}
			wantReply(t, bulk(p, schema.ActionRetry, c.filter), c.size, 0, "")
			for i := range c.size {
				if node := p.Find(fmt.Sprint("g#n", i)); len(node.Task().Failures) > 0 || node.Record.Final() {
					t.Fatalf("node %d has failed, or was not retried: %+v", i, node.Task())
				}
			}
		})
	}
}

func TestBulkCancelTakesAFlowBeforeItsChildren(t *testing.T) {
	t.Parallel()
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`{"type": "t", "id": "f"}`)
	p.Report(p.Token("f"), spawning(1))
	var others []string
	for i := range 1000 {
		others = append(others, fmt.Sprintf(`{"type": "other", "priority": %d}`, i%2))
	}
	p.Submit("[%s]", strings.Join(others, ","))
	ask(p, schema.OpResume, "f") // writes the flow again, so that a scan finds it a step after its child

	wantReply(t, bulk(p, schema.ActionCancel, `"type": "t"`), 2, 0, "")
	if flow := p.Find("f").Task().Flow; flow.Joined() {
		t.Errorf("the flow went on with the outcomes %s", flow.Input.Data)
	}
}

func TestBulkCancelCountsTheChildrenThatGoWithTheirFlow(t *testing.T) {
	t.Parallel()
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`{"type": "flow", "id": "f", "job": "j"}`)
	p.Report(p.Token("f"), spawning(300)) // more than one step of the scan reads
	p.Report(p.Token("f#children-1#0"), spawning(2))
	p.Report(p.Token("f#children-1#299"), spawning(2))
	wantReply(t, bulk(p, schema.ActionCancel, `"job": "j"`), 305, 0, "")
}

func TestActionsSayWhatTheySkip(t *testing.T) {
	t.Parallel()
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`{"id": "g", "graph": [{"name": "a", "type": "first"}, {"name": "b", "type": "second", "needs": ["a"]}]}`)
	p.Report(p.Token("g#a"), broken)
	wantReply(t, bulk(p, schema.ActionRetry, `"type": "second"`), 0, 1, `"g#b" ended because of another node`)
	wantReply(t, bulk(p, schema.ActionDelete, `"type": "second"`), 0, 1, `"g#b" is a node`)
	wantReply(t, bulk(p, schema.ActionRetry, `"state": "failed"`), 1, 0, "")
	p.Complete("g#a", "1")
	wantReply(t, bulk(p, schema.ActionDelete, `"state": "completed"`), 0, 1, "has not ended")
	p.Complete("g#b", "2")
	wantReply(t, bulk(p, schema.ActionDelete, `"state": "completed"`), 2, 0, "")

	p.Submit(`{"type": "flow", "id": "flows", "each": [0]}`)
	p.Report(p.Token("flows#0"), protocol.Outcome{Move: &protocol.Move{Kind: schema.TransitionGoto, Step: "one"}})
	p.Report(p.Token("flows#0"), broken)
	wantReply(t, bulk(p, schema.ActionRetry, `"type": "flow"`), 0, 1, "terminated")
	parttest.WantError(t, ask(p, schema.OpRetry, "flows").Error, schema.CodeInvalidRequest, `the flow "flows#0" was terminated`)
}

func TestMissingResultsNameTheirCause(t *testing.T) {
	t.Parallel()
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`{"type": "t", "id": "group", "each": [0, 1]}`)
	p.Submit(`{"id": "graph", "graph": [{"name": "in", "graph": [{"name": "a", "type": "t"}, {"name": "b", "type": "t"}]}]}`)
	for _, id := range []string{"group#0", "group#1", "graph#in#a", "graph#in#b"} {
		p.Complete(id, `"`+strings.Repeat("x", 600<<10)+`"`)
	}
	want := func(id string, code schema.ReasonCode) {
		t.Helper()
		if got := ask(p, schema.OpGet, id); got.Result != nil || got.Reason == nil || got.Reason.Code != code {
			t.Errorf("%q has %d bytes of results and the reason %+v, want %s", id, len(got.Result), got.Reason, code)
		}
	}
	for _, id := range []string{"group", "graph", "graph#in"} {
		want(id, schema.ReasonResultsTooLarge)
	}
	ask(p, schema.OpDelete, "group#1")
	want("group", schema.ReasonResultsRemoved)
}

// suspendedByChild leaves the flow "f" suspended at the step that took the failure of its child.
func suspendedByChild(t *testing.T) (p *parttest.Parts, child string) {
	p, child = parttest.New(t, testbed.NATS(t).Connect(t)), "f#children-1#0"
	p.Submit(`{"type": "flow", "id": "f", "job": "j"}`)
	p.Report(p.Token("f"), spawning(1))
	p.Report(p.Token(child), broken)
	p.Report(p.Token("f"), protocol.Outcome{Error: broken.Error})
	return p, child
}

func TestRetriedFlowTakesTheNewOutcomesOfItsChildren(t *testing.T) {
	t.Parallel()
	const mended = `{"0":{"result":7}}`
	for name, steps := range map[string]func(p *parttest.Parts, child string){
		"the child ends first, at another replica": func(p *parttest.Parts, child string) {
			other := p.Replica()
			_, err := other.Tasks.Retry(p.Ctx, other.Find(child), child)
			p.Check(err)
			other.Complete(child, "7")
			_, err = p.Tasks.Retry(p.Ctx, p.Find("f"), "f")
			p.Check(err)
		},
		"the flow is retried while the child runs": func(p *parttest.Parts, child string) {
			ask(p, schema.OpRetry, child)
			ask(p, schema.OpRetry, "f")
			p.Complete(child, "7")
		},
		"both are retried by their job": func(p *parttest.Parts, child string) {
			bulk(p, schema.ActionRetry, `"job": "j"`)
			p.Complete(child, "7")
		},
		"a cancel of the flow stops the retried child": func(p *parttest.Parts, child string) {
			ask(p, schema.OpRetry, child)
			p.Cancel("f")
			if p.Status(child).State == schema.StateCanceled {
				bulk(p, schema.ActionRetry, `"job": "j"`)
				p.Complete(child, "7")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p, child := suspendedByChild(t)
			steps(p, child)
			if state, input := p.Status("f").State, p.Find("f").Task().Flow.Input.Data; state != schema.StateQueued || string(input) != mended {
				t.Errorf("the flow is %s with the input %s, want it queued with %s", state, input, mended)
			}
		})
	}
}

func TestRetriedFlowKeepsOutcomesThatHaveNotChanged(t *testing.T) {
	t.Parallel()
	for _, deleted := range []bool{false, true} {
		p, _ := suspendedByChild(t)
		if deleted {
			ask(p, schema.OpDelete, "f#children-1")
		}
		before := p.Find("f").Task().Flow
		state := ask(p, schema.OpRetry, "f").State
		if after := p.Find("f").Task().Flow; state != schema.StateQueued || string(after.Input.Data) != string(before.Input.Data) || after.Count != before.Count+1 {
			t.Errorf("the flow is %s with the input %s after %d transitions", state, after.Input.Data, after.Count-before.Count)
		}
	}
}
