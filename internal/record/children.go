package record

import (
	"bytes"
	"iter"
	"strconv"

	"github.com/taskweir/taskweir/schema"
)

// ChildrenID returns the id of the graph of a flow's latest child tasks.
func (r *Record) ChildrenID(index int) string {
	return r.childrenID(index, r.Tasks[index].Flow.Spawn)
}

func (r *Record) childrenID(index, transition int) string {
	return schema.NodeID(r.TaskID(index), "children-"+strconv.Itoa(transition))
}

// ChildrenNames yields the names under which a flow may have graphs of child tasks. It looks back
// over maxHistory transitions from the latest children. Retention removes older graphs by themselves.
func (r *Record) ChildrenNames(index int) iter.Seq[Name] {
	f := r.Tasks[index].Flow
	return func(yield func(Name) bool) {
		for number := f.Spawn; number > max(f.Spawn-maxHistory, 0); number-- {
			if f.mayHaveSpawned(number) && !yield(NameOf(r.childrenID(index, number))) {
				return
			}
		}
	}
}

// mayHaveSpawned is false if the history shows that a transition ran no children.
func (f *Flow) mayHaveSpawned(number int) bool {
	place := len(f.History) - 1 - (f.Count - number)
	if place < 0 || place >= len(f.History) || f.History[place].Blob != 0 {
		return true
	}
	return bytes.Contains(f.History[place].Data, []byte(schema.TransitionChildren))
}

// Joined reports whether the step of f, which may be nil, has the outcomes of children as its input.
func (f *Flow) Joined() bool {
	return f.Started() && f.Wait == NoWait && !f.Paused && f.Input.Len() > 0
}

// ParentOf reports whether r, which may be nil, has the flow whose latest children are graph.
func (r *Record) ParentOf(graph *Record) bool {
	return r.Holds(graph.Number) && r.Origin == graph.Origin && r.Tasks[graph.Number].Flow.Started() && r.ChildrenID(graph.Number) == graph.ID
}

// NeedsChildren reports whether r, which may be nil, has a flow that may still read the outcomes of
// graph: now, or after a retry.
func (r *Record) NeedsChildren(graph *Record) bool {
	if !r.ParentOf(graph) {
		return false
	}
	task := &r.Tasks[graph.Number]
	return task.State != Completed && task.State != Failed && (task.Flow.Wait == WaitChildren || task.Flow.Joined())
}

// AwaitsChildren reports whether a task waits for the graph with that id to end.
func (r *Record) AwaitsChildren(index int, id string) bool {
	return r.Holds(index) && r.Tasks[index].State == Parked && r.Tasks[index].Flow.Wait == WaitChildren && r.ChildrenID(index) == id
}

// Join gives a flow the outcomes of its child tasks. With nil, it keeps those that it had before [Record.Rejoin].
func (r *Record) Join(index int, outcomes []byte, now Time) {
	f := r.Tasks[index].editFlow()
	f.Wait, f.Children = NoWait, Value{}
	if outcomes != nil {
		f.Input = Value{Data: outcomes}
	}
	r.addTransition(index, schema.Transition{Kind: schema.TransitionJoin, Step: f.Step, Children: r.ChildrenID(index)}, now)
	r.proceed(index, 0)
}

// Rejoin makes flows that are about to be retried wait for their children again.
func (r *Record) Rejoin(members Members) {
	for index := range members.Indexes() {
		if task := &r.Tasks[index]; task.Flow.Joined() {
			task.editFlow().Wait = WaitChildren
		}
	}
}
