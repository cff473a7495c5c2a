package record

import (
	"cmp"
	"slices"

	"github.com/taskweir/taskweir/schema"
)

// A Command tells a node which state it should have, according to one version of its graph.
type Command struct {
	Number int
	end    End
	// ready says that an open node has nothing left to wait for.
	ready bool
	// cause is the path of the failed or canceled node that caused the end.
	cause string
}

// Stops reports whether the command may end a task that runs.
func (c Command) Stops() bool { return c.end == stopped }

// Commands returns a command for each node whose state is not what it should be,
// and for each node that the updates may have made ready. The most urgent come
// first.
func (p *Plan) Commands(states []NodeState, updates []NodeUpdate) (commands []Command) {
	touched := map[int]bool{}
	for _, n := range updates {
		if n.Number >= len(states) {
			continue
		}
		if touched[n.Number] = true; states[n.Number].end() == completed {
			for _, next := range p.Nodes[n.Number].Awaited {
				touched[next] = true
			}
		}
	}
	ends := p.ends(states)
	var numbers []int
	for i, end := range ends {
		if end != states[i].end() {
			numbers = append(numbers, i)
			delete(touched, i)
		}
	}
	for i := range touched {
		if ends[i] == open && p.ready(states, i) {
			numbers = append(numbers, i)
		}
	}
	p.sortByRank(numbers)
	for _, i := range numbers {
		command := Command{Number: i, end: ends[i], ready: p.ready(states, i)}
		if other := p.failedDependency(ends, i); other >= 0 {
			command.cause = p.Nodes[other].Path
		}
		commands = append(commands, command)
	}
	return commands
}

func (p *Plan) sortByRank(numbers []int) {
	slices.SortFunc(numbers, func(a, b int) int { return cmp.Compare(p.Nodes[a].Rank, p.Nodes[b].Rank) })
}

func (p *Plan) ready(states []NodeState, i int) bool {
	return !p.Nodes[i].Inner && !slices.ContainsFunc(p.Nodes[i].WaitsFor, func(other int) bool { return states[other].end() != completed })
}

// UnmetDependencies returns the paths of the nodes that node i waits for and that have not completed.
func (p *Plan) UnmetDependencies(states []NodeState, i int) (paths []string) {
	for _, other := range p.Nodes[i].WaitsFor {
		if states[other].end() != completed {
			paths = append(paths, p.Nodes[other].Path)
		}
	}
	return paths
}

// Ready lists up to most nodes that have not ended and wait for no other.
func (p *Plan) Ready(states []NodeState, most int) (numbers []int) {
	for i := range p.Nodes {
		if states[i].end() == open && p.ready(states, i) {
			numbers = append(numbers, i)
		}
	}
	p.sortByRank(numbers)
	return numbers[:min(len(numbers), most)]
}

// settled reports whether every node has ended as it should.
func (p *Plan) settled(states []NodeState) bool {
	return slices.EqualFunc(p.ends(states), states, func(end End, state NodeState) bool { return end != open && end == state.end() })
}

// ends returns how each node should have ended by now.
func (p *Plan) ends(states []NodeState) []End {
	stopping := false
	for i := 0; p.Stop && !stopping && i < len(states); i++ {
		stopping = states[i].end() == failed && !p.Nodes[i].Inner
	}
	ends := make([]End, len(states))
	for i := range ends {
		current := states[i].end()
		switch {
		case p.Nodes[i].Inner:
			ends[i] = p.endOfInner(states, ends, i)
		case current != open && !current.derived():
			ends[i] = current
		case p.failedDependency(ends, i) >= 0:
			ends[i] = cmp.Or(current, blocked) // a final state is never replaced by another
		case stopping:
			ends[i] = cmp.Or(current, stopped)
		}
	}
	return ends
}

// failedDependency returns a node that i waits for and that has failed or been canceled, or -1.
func (p *Plan) failedDependency(ends []End, i int) int {
	for _, other := range p.Nodes[i].WaitsFor {
		if end := ends[other]; end == failed || end == blocked || end == canceled && !p.Nodes[i].Inner {
			return other
		}
	}
	return -1
}

// endOfInner returns how an inner graph should end. It waits until all its nodes
// have reported, because a node that is told to stop may still complete or fail.
func (p *Plan) endOfInner(states []NodeState, ends []End, i int) End {
	var seen [1 << endBits]bool
	for _, other := range p.Nodes[i].WaitsFor {
		if ends[other] == open || ends[other] != states[other].end() {
			return open
		}
		seen[ends[other]] = true
	}
	switch {
	case seen[failed] || seen[blocked]:
		return failed
	case seen[canceled]:
		return canceled
	case seen[stopped]:
		return stopped
	}
	return completed
}

// ApplyCommand returns the node as changed by a command of graph, or nil if nothing
// changes. The node may be nil, and may have changed since its last update to the graph.
func (r *Record) ApplyCommand(graph *Record, command Command, now Time) *Record {
	if r == nil || r.Origin != graph.Origin || r.Number != command.Number || graph.Revision < r.Seen {
		return nil
	}
	current, state := r.end(), r.Tasks[0].State
	reopens := current != open && command.end == open && (current.derived() || r.Kind == InnerGraph)
	switch {
	case current == open && command.end != open, current == open && command.ready && state == Waiting, reopens:
	case r.Kind == InnerGraph && current != command.end: // a retry overtook the update
		reopens = true
	default:
		return nil
	}
	next := r.Clone()
	if next.Seen = graph.Revision; reopens {
		next.reopen()
	}
	switch next.Derived = command.end.derived(); command.end {
	case open:
		if command.ready {
			next.release(0, now)
		}
	case completed:
		next.Tasks[0] = Task{State: Completed, Last: Attempt{Finished: now}}
	case failed, blocked:
		next.Tasks[0].fail(Attempt{Finished: now}, schema.Errorf(schema.CodeDependencyFailed, "node %q did not complete", command.cause))
	case canceled, stopped:
		next.Cancel(0, Attempt{Finished: now})
	}
	return next
}

// reopen makes a final node wait for its graph's commands again.
func (r *Record) reopen() {
	task := &r.Tasks[0]
	r.LastGeneration, r.Reopened, r.Derived = r.LastGeneration+1, true, false
	task.State, task.Last, task.AttemptsAtRetry = Waiting, Attempt{}, task.Attempts
}
