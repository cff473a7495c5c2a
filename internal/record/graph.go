package record

import (
	"slices"

	"github.com/taskweir/taskweir/schema"
)

// A graph's record has a mark for each node. Nodes tell it of their ends, and it
// tells them by [Plan.Commands] what follows. So two that end together, or one that
// tells twice, are put in order by one compare-and-set.

// An End is how a node ended. The numbers are stored.
type End uint8

// The ends. Blocked and stopped are derived: they last only as long as their cause.
const (
	open      End = 0
	completed End = 1
	failed    End = 2
	canceled  End = 3
	blocked   End = 4 // failed, as a node that it waits for did not complete
	stopped   End = 5 // canceled, as another node failed
)

func (e End) derived() bool { return e == blocked || e == stopped }

// A NodeState is a node's end, under a count that rises whenever it leaves one. So of
// two marks of a node, the higher is the later.
type NodeState uint64

const endBits = 3

func (m NodeState) end() End { return End(m & (1<<endBits - 1)) }

// NodeUpdate is what a node tells its graph.
type NodeUpdate struct {
	Graph     Name
	Origin    Origin
	Number    int
	NodeState NodeState
}

// NodeUpdate returns what a record has to tell a graph. A node that has never been final
// has nothing.
func (r *Record) NodeUpdate() (news NodeUpdate, ok bool) {
	if r.Kind != Node && r.Kind != InnerGraph || !r.Reopened && !r.Final() {
		return news, false
	}
	return NodeUpdate{r.Parent, r.Origin, r.Number, NodeState(r.LastGeneration)<<endBits | NodeState(r.end())}, true
}

// EmptyUpdate returns news of no node, at which a graph repeats the orders that are still due.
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

// ApplyUpdates takes news of a graph's nodes, and reports whether any was new.
func (r *Record) ApplyUpdates(plan *Plan, news []NodeUpdate, now Time) (changed bool) {
	r.NodeStates = slices.Clone(r.NodeStates)
	for _, n := range news {
		if n.Origin == r.Origin && n.Number < len(r.NodeStates) && n.NodeState > r.NodeStates[n.Number] {
			r.NodeStates[n.Number], changed = n.NodeState, true
		}
	}
	if changed {
		r.sumUpNodes(plan, now)
	}
	return changed
}

// sumUpNodes sets a graph's state. It is final once all its nodes are, and will stay so.
func (r *Record) sumUpNodes(plan *Plan, now Time) {
	var tasks [1 << endBits]int
	for i, mark := range r.NodeStates {
		if !plan.Nodes[i].Inner {
			tasks[mark.end()]++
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
	first := slices.IndexFunc(r.NodeStates, func(m NodeState) bool { return m.end() == failed || m.end() == blocked })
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

// runsOf returns the stored form of marks: each run of equal ones as the mark and its length.
func runsOf(marks []NodeState) (runs []NodeState) {
	for i, mark := range marks {
		if i > 0 && mark == marks[i-1] {
			runs[len(runs)-1]++
		} else {
			runs = append(runs, mark, 1)
		}
	}
	return runs
}

func (in *reader) marks(b []byte) (marks []NodeState) {
	for run := range slices.Chunk(ints[NodeState](in, b), 2) {
		if len(run) < 2 || run[1] > NodeState(schema.MaxNodes-len(marks)) {
			in.malformed = true
			return nil
		}
		for range run[1] {
			marks = append(marks, run[0])
		}
	}
	return marks
}
