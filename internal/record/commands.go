package record

import (
	"cmp"
	"slices"

	"github.com/taskweir/taskweir/schema"
)

// An Command is what a node should be, by one version of its graph.
type Command struct {
	Number int
	end    End
	// ready says that an open node has nothing left to wait for.
	ready bool
	// cause is the path of the node to blame for an end.
	cause string
}

// Stops reports whether the order may end a task that runs.
func (o Command) Stops() bool { return o.end == stopped }

// Commands returns what follows from a graph's marks: an order for each node whose
// mark is not what it should be, and for each that the news may have made ready.
// The most urgent come first.
func (p *Plan) Commands(marks []NodeState, news []NodeUpdate) (orders []Command) {
	woken := map[int]bool{}
	for _, n := range news {
		if n.Number >= len(marks) {
			continue
		}
		if woken[n.Number] = true; marks[n.Number].end() == completed {
			for _, next := range p.Nodes[n.Number].Awaited {
				woken[next] = true
			}
		}
	}
	ends := p.ends(marks)
	var numbers []int
	for i, end := range ends {
		if end != marks[i].end() {
			numbers = append(numbers, i)
			delete(woken, i)
		}
	}
	for i := range woken {
		if ends[i] == open && p.ready(marks, i) {
			numbers = append(numbers, i)
		}
	}
	p.sortByRank(numbers)
	for _, i := range numbers {
		order := Command{Number: i, end: ends[i], ready: p.ready(marks, i)}
		if other := p.blame(ends, i); other >= 0 {
			order.cause = p.Nodes[other].Path
		}
		orders = append(orders, order)
	}
	return orders
}

func (p *Plan) sortByRank(numbers []int) {
	slices.SortFunc(numbers, func(a, b int) int { return cmp.Compare(p.Nodes[a].Rank, p.Nodes[b].Rank) })
}

func (p *Plan) ready(marks []NodeState, i int) bool {
	return !p.Nodes[i].Inner && !slices.ContainsFunc(p.Nodes[i].WaitsFor, func(other int) bool { return marks[other].end() != completed })
}

// Lacking returns the paths of the nodes that node i waits for and that have not completed.
func (p *Plan) Lacking(marks []NodeState, i int) (paths []string) {
	for _, other := range p.Nodes[i].WaitsFor {
		if marks[other].end() != completed {
			paths = append(paths, p.Nodes[other].Path)
		}
	}
	return paths
}

// Ready lists up to most nodes that have not ended and wait for no other.
func (p *Plan) Ready(marks []NodeState, most int) (numbers []int) {
	for i := range p.Nodes {
		if marks[i].end() == open && p.ready(marks, i) {
			numbers = append(numbers, i)
		}
	}
	p.sortByRank(numbers)
	return numbers[:min(len(numbers), most)]
}

// settled reports whether every node has ended as it should.
func (p *Plan) settled(marks []NodeState) bool {
	return slices.EqualFunc(p.ends(marks), marks, func(end End, mark NodeState) bool { return end != open && end == mark.end() })
}

// ends returns how each node should have ended by now.
func (p *Plan) ends(marks []NodeState) []End {
	stopping := false
	for i := 0; p.Stop && !stopping && i < len(marks); i++ {
		stopping = marks[i].end() == failed && !p.Nodes[i].Inner
	}
	ends := make([]End, len(marks))
	for i := range ends {
		own := marks[i].end()
		switch {
		case p.Nodes[i].Inner:
			ends[i] = p.endOfInner(marks, ends, i)
		case own != open && !own.derived():
			ends[i] = own
		case p.blame(ends, i) >= 0:
			ends[i] = cmp.Or(own, blocked) // one final state never gives way to another
		case stopping:
			ends[i] = cmp.Or(own, stopped)
		}
	}
	return ends
}

// blame returns a node that i waits for and that has failed or been canceled, or -1.
func (p *Plan) blame(ends []End, i int) int {
	for _, other := range p.Nodes[i].WaitsFor {
		if end := ends[other]; end == failed || end == blocked || end == canceled && !p.Nodes[i].Inner {
			return other
		}
	}
	return -1
}

// endOfInner waits for the marks of an inner graph's nodes, as a node that should
// be stopped may yet end otherwise.
func (p *Plan) endOfInner(marks []NodeState, ends []End, i int) End {
	var seen [1 << endBits]bool
	for _, other := range p.Nodes[i].WaitsFor {
		if ends[other] == open || ends[other] != marks[other].end() {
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

// ApplyCommand returns what a node becomes by an order of graph, or nil if it stays. The
// node may be nil, and may have moved on since the graph last heard of it.
func (r *Record) ApplyCommand(graph *Record, order Command, now Time) *Record {
	if r == nil || r.Origin != graph.Origin || r.Number != order.Number || graph.Revision < r.Seen {
		return nil
	}
	own, state := r.end(), r.Tasks[0].State
	reopens := own != open && order.end == open && (own.derived() || r.Kind == InnerGraph)
	switch {
	case own == open && order.end != open, own == open && order.ready && state == Waiting, reopens:
	case r.Kind == InnerGraph && own != order.end: // a retry was quicker than its news
		reopens = true
	default:
		return nil
	}
	next := r.Clone()
	if next.Seen = graph.Revision; reopens {
		next.reopen()
	}
	switch next.Derived = order.end.derived(); order.end {
	case open:
		if order.ready {
			next.release(0, now)
		}
	case completed:
		next.Tasks[0] = Task{State: Completed, Last: Attempt{Finished: now}}
	case failed, blocked:
		next.Tasks[0].fail(Attempt{Finished: now}, schema.Errorf(schema.CodeDependencyFailed, "node %q did not complete", order.cause))
	case canceled, stopped:
		next.Cancel(0, Attempt{Finished: now})
	}
	return next
}

// reopen makes a final node wait for its graph's orders again.
func (r *Record) reopen() {
	task := &r.Tasks[0]
	r.LastGeneration, r.Reopened, r.Derived = r.LastGeneration+1, true, false
	task.State, task.Last, task.AttemptsAtRetry = Waiting, Attempt{}, task.Attempts
}
