package record

import (
	"iter"
	"math/bits"
)

// Members is a set of a record's tasks: bit i is the task at index i.
type Members uint64

// Member returns the set that holds only index.
func Member(index int) Members { return 1 << index }

// Has reports whether index is in the set.
func (m Members) Has(index int) bool { return m&Member(index) != 0 }

// Len returns the size of the set.
func (m Members) Len() int { return bits.OnesCount64(uint64(m)) }

// First returns the lowest index in a set that is not empty.
func (m Members) First() int { return bits.TrailingZeros64(uint64(m)) }

// Indexes yields the indexes in the set, lowest first.
func (m Members) Indexes() iter.Seq[int] {
	return func(yield func(int) bool) {
		for rest := uint64(m); rest != 0 && yield(bits.TrailingZeros64(rest)); {
			rest &= rest - 1
		}
	}
}

// All returns the set of all the record's tasks.
func (r *Record) All() (members Members) {
	for i := range r.Tasks {
		if r.Holds(i) {
			members |= Member(i)
		}
	}
	return members
}

// Holds reports whether the record, which may be nil, has a task at index.
func (r *Record) Holds(index int) bool {
	return r != nil && index < len(r.Tasks) && r.Tasks[index].State != Vacant && !r.Tasks[index].Deleted
}

// HasTasks reports whether the record is of tasks themselves, not of a group, a graph or an id.
func (r *Record) HasTasks() bool { return r.Kind != Head && r.Kind != Alias && !r.Collects() }

// Unfinished returns the set of the tasks that are not final.
func (r *Record) Unfinished() (members Members) {
	for i := range r.Tasks {
		if state := r.Tasks[i].State; !state.Final() && state != Vacant {
			members |= Member(i)
		}
	}
	return members
}

// Final reports whether all the record's tasks are final.
func (r *Record) Final() bool { return r.Unfinished() == 0 }

// In returns the set of the tasks that are in state, deleted ones too.
func (r *Record) In(state State) (members Members) {
	for i := range r.Tasks {
		if r.Tasks[i].State == state {
			members |= Member(i)
		}
	}
	return members
}

// Count returns how many of the record's tasks are in state.
func (r *Record) Count(state State) int { return r.In(state).Len() }

// EndedAfter returns the set of the tasks whose last attempt ended after t.
func (r *Record) EndedAfter(t Time) (members Members) {
	for i := range r.Tasks {
		if r.Tasks[i].Last.Finished > t {
			members |= Member(i)
		}
	}
	return members
}

// DueAfter returns the set of the pending tasks that are not due by t.
func (r *Record) DueAfter(t Time) (members Members) {
	for i := range r.Tasks {
		if r.Tasks[i].State == Pending && r.Tasks[i].Due > t {
			members |= Member(i)
		}
	}
	return members
}

// Flows returns the set of the tasks that are known to be flows.
func (r *Record) Flows() (members Members) {
	for i := range r.Tasks {
		if r.Tasks[i].Flow.Started() {
			members |= Member(i)
		}
	}
	return members
}

// Suspended returns the set of the flows that wait for a retry after an error.
func (r *Record) Suspended() (members Members) {
	for i := range r.Tasks {
		if r.Tasks[i].State == Parked && r.Tasks[i].Flow.Suspended {
			members |= Member(i)
		}
	}
	return members
}
