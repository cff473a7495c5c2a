package record

import (
	"slices"

	"github.com/taskweir/taskweir/schema"
)

// A Plan is the shape of a graph, with its inner graphs unfolded. It never changes.
type Plan struct {
	// Nodes has each node after all that it waits for.
	Nodes []PlanNode
	// Stop says that a failure cancels the other nodes.
	Stop bool
}

// A PlanNode is a task of a plan, or an inner graph.
type PlanNode struct {
	// Path is the node's id without that of the graph.
	Path  string
	Inner bool
	// Rank is lower for nodes that should start earlier.
	Rank int
	// WaitsFor lists the nodes that it depends on or, for an inner graph, its own.
	// Awaited is the inverse, and is not stored.
	WaitsFor, Awaited []int
}

// Describe returns all but the status of a node.
func (p *Plan) Describe(number int) schema.NodeStatus {
	n := &p.Nodes[number]
	described := schema.NodeStatus{Name: n.Path, Graph: n.Inner}
	for _, other := range n.WaitsFor {
		described.WaitsFor = append(described.WaitsFor, p.Nodes[other].Path)
	}
	return described
}

func (p *Plan) link() {
	for i, n := range p.Nodes {
		for _, other := range n.WaitsFor {
			p.Nodes[other].Awaited = append(p.Nodes[other].Awaited, i)
		}
	}
}

func (p *Plan) encode() []byte {
	b := putBool([]byte{format1}, 1, p.Stop)
	for _, n := range p.Nodes {
		var start int
		b, start = begin(b, 2)
		b = putText(b, 1, n.Path)
		b = putBool(b, 2, n.Inner)
		b = putInts(b, 3, n.WaitsFor)
		b = putInt(b, 4, n.Rank)
		b = end(b, start)
	}
	return b
}

// DecodePlan reads the plan of a graph's record.
func DecodePlan(graph *Record, data []byte) (*Plan, error) {
	var in reader
	p := new(Plan)
	for f := range in.fields(data[min(1, len(data)):]) {
		switch f.number {
		case 1:
			p.Stop = f.value != 0
		case 2:
			n := in.planNode(f.data)
			in.malformed = in.malformed || slices.ContainsFunc(n.WaitsFor, func(other int) bool { return other < 0 || other >= len(p.Nodes) })
			p.Nodes = append(p.Nodes, n)
		}
	}
	if in.malformed || len(p.Nodes) != len(graph.NodeStates) {
		return nil, errMalformed
	}
	p.link()
	return p, nil
}

func (in *reader) planNode(b []byte) (n PlanNode) {
	for f := range in.fields(b) {
		switch f.number {
		case 1:
			n.Path = string(f.data)
		case 2:
			n.Inner = f.value != 0
		case 3:
			n.WaitsFor = ints[int](in, f.data)
		case 4:
			n.Rank = int(f.value)
		}
	}
	return n
}
