package record

import (
	"slices"

	"github.com/taskweir/taskweir/schema"
)

// A graph's record holds a state for each node. A node that ends sends the graph
// an update, and [Plan.Commands] tells the nodes what follows. The graph's
// compare-and-set serializes updates that come together or twice.

// An End is how a node ended. The numbers are stored.
type End uint8

// The ends. Blocked and stopped derive from another node, and are undone when it is retried.
const (
	open      End = 0
	completed End = 1
	failed    End = 2
	canceled  End = 3
	blocked   End = 4 // failed, as a node that it waits for did not complete
	stopped   End = 5 // canceled, as another node failed
)

func (e End) derived() bool { return e == blocked || e == stopped }

// A NodeState holds a node's [End] in its low bits and its generation in the others.
// Reopening a node raises its generation, so the higher of two states is the later.
type NodeState uint64

const endBits = 3

func (s NodeState) end() End { return End(s & (1<<endBits - 1)) }

// A NodeUpdate reports the state of a node to its graph.
type NodeUpdate struct {
	Graph     Name
	Origin    Origin
	Number    int
	NodeState NodeState
}

// NodeUpdate returns the update that a node sends to its graph. A node that has
// never been final has none.
func (r *Record) NodeUpdate() (update NodeUpdate, ok bool) {
	if r.Kind != Node && r.Kind != InnerGraph || !r.Reopened && !r.Final() {
		return update, false
	}
	return NodeUpdate{r.Parent, r.Origin, r.Number, NodeState(r.LastGeneration)<<endBits | NodeState(r.end())}, true
}

// EmptyUpdate returns an update of no node. It makes a graph repeat its pending commands.
func (r *Record) EmptyUpdate() NodeUpdate {
	return NodeUpdate{Graph: r.Name(), Origin: r.Origin, Number: len(r.NodeStates)}
}

func (r *Record) end() End {
	switch state := r.Tasks[0].State; {
	case state == Completed:
		return completed
	case state == Failed && r.Derived:
		return blocked
	case state == Failed:
		return failed
	case state == Canceled && r.Derived:
		return stopped
	case state == Canceled:
		return canceled
	}
	return open
}

// IsGraph reports whether r, which may be nil, is the graph of that origin.
func (r *Record) IsGraph(origin Origin) bool {
	return r.Holds(0) && r.Kind == Graph && r.Origin == origin
}

// ApplyUpdates applies updates to a graph, and reports whether any was new.
func (r *Record) ApplyUpdates(plan *Plan, updates []NodeUpdate, now Time) (changed bool) {
	r.NodeStates = slices.Clone(r.NodeStates)
	for _, n := range updates {
		if n.Origin == r.Origin && n.Number < len(r.NodeStates) && n.NodeState > r.NodeStates[n.Number] {
			r.NodeStates[n.Number], changed = n.NodeState, true
		}
	}
	if changed {
		r.sumUpNodes(plan, now)
	}
	return changed
}

// sumUpNodes sets a graph's state. It is final once all its nodes are final and none has to reopen.
func (r *Record) sumUpNodes(plan *Plan, now Time) {
	var tasks [1 << endBits]int
	for i, state := range r.NodeStates {
		if !plan.Nodes[i].Inner {
			tasks[state.end()]++
		}
	}
	tally := Tally{Completed: tasks[completed], Failed: tasks[failed] + tasks[blocked], Canceled: tasks[canceled] + tasks[stopped]}
	r.Tallies[0], r.Size = tally, tasks[open]+tally.Completed+tally.Failed+tally.Canceled

	graph, end := &r.Tasks[0], Attempt{Finished: now}
	if graph.State.Final() {
		end = graph.Last
	}
	*graph = Task{}
	if tasks[open] > 0 || !plan.settled(r.NodeStates) {
		return
	}
	switch {
	case tally.Failed > 0:
		graph.fail(end, r.graphError(plan))
	case tally.Canceled > 0:
		*graph = Task{State: Canceled, Last: end}
	default:
		*graph = Task{State: Completed, Last: end}
	}
}

func (r *Record) graphError(plan *Plan) *schema.Error {
	first := slices.IndexFunc(r.NodeStates, func(s NodeState) bool { return s.end() == failed || s.end() == blocked })
	return schema.Errorf(schema.CodeDependencyFailed, "%d of %d nodes failed, the first being %q",
		r.Tallies[0].Failed, r.Size, schema.NodeID(r.ID, plan.Nodes[first].Path))
}

// GraphID returns the id of a graph, or of the graph that a node is in.
func (r *Record) GraphID() string {
	if r.Kind == Graph {
		return r.ID
	}
	return r.Parent.id()
}

// Collects reports whether the record's result is made of those of its Inputs.
func (r *Record) Collects() bool { return r.Kind == Graph || r.Kind == InnerGraph }

// runsOf run-length encodes node states, as pairs of a state and a count.
func runsOf(states []NodeState) (runs []NodeState) {
	for i, state := range states {
		if i > 0 && state == states[i-1] {
			runs[len(runs)-1]++
		} else {
			runs = append(runs, state, 1)
		}
	}
	return runs
}

func (in *reader) nodeStates(b []byte) (states []NodeState) {
	for run := range slices.Chunk(ints[NodeState](in, b), 2) {
		if len(run) < 2 || run[1] > NodeState(schema.MaxNodes-len(states)) {
			in.malformed = true
			return nil
		}
		for range run[1] {
			states = append(states, run[0])
		}
	}
	return states
}
