package record

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/taskweir/taskweir/internal/label"
	"github.com/taskweir/taskweir/schema"
)

// A GraphDraft turns a valid graph submission into records.
type GraphDraft struct {
	Plan
	sub     *schema.Submission
	arrival Arrival
	nodes   []draftNode // indexed like Plan.Nodes
	top     []int
}

type draftNode struct {
	spec Spec
	args json.RawMessage
	// inputs lists the nodes whose results it takes.
	inputs []int
	// criticalPath is the milliseconds from its start to the end of the graph, at the least.
	criticalPath int64
}

// NewGraphDraft unfolds a graph.
func NewGraphDraft(sub *schema.Submission, arrival Arrival) *GraphDraft {
	d := &GraphDraft{Plan: Plan{Stop: sub.OnFailure == schema.OnFailureStop}, sub: sub, arrival: arrival}
	d.top = d.unfold(sub.Graph, "", draftNode{spec: specOf(sub)}, nil)
	d.link()
	d.rankNodes()
	return d
}

// unfold adds the nodes of one graph, and returns their numbers. Those that depend
// on no sibling wait for gates, and take the inputs of outer.
func (d *GraphDraft) unfold(nodes []schema.Node, prefix string, outer draftNode, gates []int) []int {
	siblings, numbers := make(map[string]*schema.Node, len(nodes)), make(map[string]int, len(nodes))
	names := make([]string, len(nodes))
	for i := range nodes {
		siblings[nodes[i].Name], names[i] = &nodes[i], nodes[i].Name
	}
	var add func(names []string) []int
	addOne := func(n *schema.Node) int {
		own := draftNode{spec: outer.spec.within(n), args: n.Args, inputs: add(n.Needs)}
		planned := PlanNode{Path: prefix + n.Name, Inner: n.Graph != nil, WaitsFor: slices.Concat(own.inputs, add(n.After))}
		if len(planned.WaitsFor) == 0 {
			planned.WaitsFor, own.inputs = gates, outer.inputs
		}
		if planned.Inner {
			planned.WaitsFor = d.unfold(n.Graph, planned.Path+"#", own, planned.WaitsFor)
			own.inputs = planned.WaitsFor
		} else {
			own.criticalPath = max(time.Duration(cmp.Or(n.Estimate, schema.DefaultEstimate)).Milliseconds(), 1)
		}
		d.Nodes, d.nodes = append(d.Nodes, planned), append(d.nodes, own)
		return len(d.Nodes) - 1
	}
	add = func(names []string) []int {
		added := make([]int, len(names))
		for i, name := range names {
			if _, ok := numbers[name]; !ok {
				numbers[name] = addOne(siblings[name])
			}
			added[i] = numbers[name]
		}
		return added
	}
	return add(names)
}

// within returns the spec of a node in a graph that has the spec s.
func (s Spec) within(n *schema.Node) Spec {
	s.Type, s.CommonKey, s.Env = n.Type, cmp.Or(n.Key, s.CommonKey), cmp.Or(n.Env, s.Env)
	s.Timeout, s.MaxAttempts = cmp.Or(time.Duration(n.Timeout), s.Timeout), cmp.Or(n.MaxAttempts, s.MaxAttempts)
	s.Priority = *cmp.Or(n.Priority, &s.Priority)
	if n.Backoff != nil {
		s.Backoff = time.Duration(*n.Backoff)
	}
	if n.Requires != nil {
		s.Requires = label.Require(n.Requires)
	}
	return s
}

// rankNodes puts the longest critical path first, and then the node that more
// others wait for. The order in which nodes were given plays no part.
func (d *GraphDraft) rankNodes() {
	numbers := make([]int, len(d.nodes))
	for i := len(d.nodes) - 1; i >= 0; i-- {
		var rest int64
		for _, next := range d.Nodes[i].Awaited {
			rest = max(rest, d.nodes[next].criticalPath)
		}
		d.nodes[i].criticalPath, numbers[i] = d.nodes[i].criticalPath+rest, i
	}
	slices.SortFunc(numbers, func(a, b int) int {
		return cmp.Or(
			cmp.Compare(d.nodes[b].criticalPath, d.nodes[a].criticalPath),
			cmp.Compare(len(d.Nodes[b].Awaited), len(d.Nodes[a].Awaited)),
			strings.Compare(d.Nodes[a].Path, d.Nodes[b].Path),
		)
	})
	for rank, i := range numbers {
		d.Nodes[i].Rank = rank
	}
}

// Graph returns the record of the graph itself.
func (d *GraphDraft) Graph() *Record {
	r := blank(d.sub, d.arrival)
	r.Kind, r.Tasks, r.Tallies, r.NodeStates = Graph, make([]Task, 1), make([]Tally, 1), make([]NodeState, len(d.Nodes))
	r.Plan, r.Inputs = Value{Data: d.encode()}, d.paths(d.top)
	r.sumUpNodes(&d.Plan, d.arrival.At)
	return r
}

// Node returns the record of a node. One that waits for none is queued.
func (d *GraphDraft) Node(number int) *Record {
	n, planned := &d.nodes[number], &d.Nodes[number]
	r := &Record{
		Kind: Node, ID: schema.NodeID(d.sub.ID, planned.Path), Number: number, Parent: NameOf(d.sub.ID),
		Origin: d.arrival.Origin, FirstOrder: d.arrival.Order + uint64(planned.Rank), FirstSubmitted: d.arrival.At,
		Spec: n.spec, Inputs: d.paths(n.inputs), Tasks: []Task{{State: Waiting, Args: Value{Data: n.args}}},
	}
	if planned.Inner {
		r.Kind = InnerGraph
	} else if len(planned.WaitsFor) == 0 {
		r.queueFirst([]json.RawMessage{n.args}, dueOf(d.sub, d.arrival))
	}
	return r
}

// Sequence lists the nodes in the order in which to store them: first those that
// wait, so that they are there when another ends, and then the rest by rank.
func (d *GraphDraft) Sequence() (waiting, queued []int) {
	for i, n := range d.Nodes {
		if len(n.WaitsFor) > 0 {
			waiting = append(waiting, i)
		} else {
			queued = append(queued, i)
		}
	}
	d.sortByRank(queued)
	return waiting, queued
}

func (d *GraphDraft) paths(numbers []int) (list Value) {
	for _, i := range numbers {
		list.Data = append(append(list.Data, d.Nodes[i].Path...), '\n')
	}
	return list
}
