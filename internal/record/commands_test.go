package record_test

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"

	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// A graphWorld runs a graph like coordinators that overtake each other: updates
// and commands are delivered in any order, and some twice.
type graphWorld struct {
	*rapid.T
	plan    *record.Plan
	graph   *record.Record
	nodes   []*record.Record
	pending []func()
	retried bool
}

func drawNodes(t *rapid.T, depth int) []schema.Node {
	nodes := make([]schema.Node, rapid.IntRange(1, 6).Draw(t, "nodes"))
	for i := range nodes {
		nodes[i] = schema.Node{Name: fmt.Sprint(i), Type: "t"}
		for j := range i {
			if rapid.Bool().Draw(t, "needs") {
				nodes[i].Needs = append(nodes[i].Needs, fmt.Sprint(j))
			}
		}
		if depth < 2 && rapid.IntRange(0, 4).Draw(t, "inner") == 3 {
			nodes[i].Type, nodes[i].Graph = "", drawNodes(t, depth+1)
		}
	}
	return rapid.Permutation(nodes).Draw(t, "order")
}

func (w *graphWorld) write(node *record.Record) {
	if before := w.nodes[node.Number]; !w.retried && before.Final() {
		w.Fatalf("%s changed after it was final", node.ID)
	}
	w.nodes[node.Number] = node
	if update, ok := node.NodeUpdate(); ok {
		w.pending = append(w.pending, func() { w.tell(update) })
	}
}

func (w *graphWorld) tell(update record.NodeUpdate) {
	if next := w.graph.Clone(); next.ApplyUpdates(w.plan, []record.NodeUpdate{update}, 1) {
		if !w.retried && w.graph.Final() {
			w.Fatalf("the graph changed after it was final")
		}
		next.Revision++
		w.graph = next
	}
	graph := w.graph
	for _, command := range w.plan.Commands(graph.NodeStates, []record.NodeUpdate{update}) {
		w.pending = append(w.pending, func() {
			if next := w.nodes[command.Number].ApplyCommand(graph, command, 1); next != nil {
				w.write(next)
			}
		})
	}
}

// act ends a task that may run, and reports whether there was one.
func (w *graphWorld) act(troubles bool) bool {
	var runnable []*record.Record
	for _, node := range w.nodes {
		if node.In(record.Pending) != 0 || troubles && (node.Cancelable() != 0 || w.retried && node.Retryable() != 0) {
			runnable = append(runnable, node)
		}
	}
	if len(runnable) == 0 {
		return false
	}
	node := rapid.SampledFrom(runnable).Draw(w.T, "node").Clone()
	switch trouble := troubles && rapid.IntRange(0, 3).Draw(w.T, "trouble") == 2; {
	case node.Final():
		node.Retry(1, 1)
	case node.In(record.Pending) == 0 && trouble:
		node.Cancel(0, record.Attempt{})
	case node.In(record.Pending) == 0:
		return true
	case trouble:
		node.Fail(0, record.Attempt{}, schema.Errorf(schema.CodePanic, "no"))
	default:
		for _, other := range w.plan.Nodes[node.Number].WaitsFor {
			equal(w, "the state of what "+node.ID+" needs", w.nodes[other].Tasks[0].State, record.Completed)
		}
		node.Complete(0, record.Attempt{}, nil)
	}
	w.write(node)
	return true
}

// run goes on until nothing is left to do, with troubles in its first moves.
func (w *graphWorld) run(troubled int) {
	for moves := 0; ; moves++ {
		if (len(w.pending) == 0 || rapid.Bool().Draw(w.T, "act")) && w.act(moves < troubled) {
			continue
		}
		if len(w.pending) == 0 {
			break
		}
		i := rapid.IntRange(0, len(w.pending)-1).Draw(w.T, "pending")
		job := w.pending[i]
		if moves >= troubled || rapid.Bool().Draw(w.T, "once") {
			w.pending = append(w.pending[:i:i], w.pending[i+1:]...)
		}
		job()
	}
	for _, r := range append(w.nodes, w.graph) {
		equal(w, r.ID+" is final", r.Final(), true)
	}
}

func TestAGraphEndsWhateverOvertakesWhat(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		sub := &schema.Submission{
			ID: "g", Graph: drawNodes(t, 0),
			OnFailure: rapid.SampledFrom([]schema.OnFailure{schema.OnFailureContinue, schema.OnFailureStop}).Draw(t, "on failure"),
		}
		equal(t, "error", sub.Validate(), nil)
		draft := record.NewGraphDraft(sub, record.Arrival{At: 1})
		w := &graphWorld{T: t, graph: decoded(t, draft.Graph().Append(nil)), retried: rapid.Bool().Draw(t, "early retries")}
		var err error
		w.plan, err = record.DecodePlan(w.graph, w.graph.Plan.Data)
		equal(t, "error", err, nil)
		for i := range w.plan.Nodes {
			w.nodes = append(w.nodes, draft.Node(i))
		}
		w.run(40)

		w.retried = true
		for _, node := range w.nodes {
			if node.Retryable() != 0 {
				node = node.Clone()
				node.Retry(1, 1)
				w.write(node)
			}
		}
		w.run(0)
		equal(t, "the state after a retry", w.graph.Tasks[0].State, record.Completed)
	})
}
