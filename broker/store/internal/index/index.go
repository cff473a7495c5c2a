// Package index says which revisions of the records stream a search need not read. It does no I/O.
//
// The index holds only exclusions, such as "revision 7 holds no failed task". A revision never
// changes, and is never wanted again once it is replaced or deleted. So an exclusion holds for ever,
// and exclusions can be merged in any order. Losing some costs reads, but hides no record.
package index

import (
	"slices"

	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// A Trait is a property of one version of a record, by which it can be searched for.
type Trait int

// The traits. The numbers are stored. A new one goes last, and starts with no exclusions.
const (
	Unexamined Trait = iota // nobody has told the index what the revision holds
	Unfinished              // a task, group or graph is not final
	Failed                  // a task has failed
	Suspended               // a flow waits for a retry after an error
	traits
)

// Of reports whether r has the trait.
func (t Trait) Of(r *record.Record) bool {
	switch t {
	case Unfinished:
		return !r.Final()
	case Failed:
		return r.In(record.Failed)&r.All() != 0 && r.HasTasks()
	case Suspended:
		for index := range r.Flows().Indexes() {
			if r.State(index, 0, record.Attempt{}) == schema.StateSuspended { // at time 0, no wait is over
				return true
			}
		}
	default:
	}
	return false
}

// Exclusions holds, for each trait, revisions that are known not to have it.
type Exclusions [traits]Set

func (e Exclusions) each(change func(Trait, Set) Set) (changed Exclusions) {
	for t := range traits {
		changed[t] = change(t, e[t])
	}
	return changed
}

// Union returns the exclusions that are in either.
func (e Exclusions) Union(other Exclusions) Exclusions {
	return e.each(func(t Trait, s Set) Set { return s.Union(other[t]) })
}

// Without returns the exclusions that are not in other.
func (e Exclusions) Without(other Exclusions) Exclusions {
	return e.each(func(t Trait, s Set) Set { return s.Without(other[t]) })
}

// Within returns the exclusions of the revisions in bounds.
func (e Exclusions) Within(bounds Span) Exclusions {
	return e.each(func(_ Trait, s Set) Set { return s.Within(bounds) })
}

// Equal reports whether both exclude the same.
func (e Exclusions) Equal(other Exclusions) bool {
	return slices.EqualFunc(e[:], other[:], slices.Equal)
}

// Cover reports whether the revisions of span are excluded for every trait.
func (e Exclusions) Cover(span Span) bool {
	return !slices.ContainsFunc(e[:], func(s Set) bool { return !s.Covers(span) })
}

// Last returns the highest revision that is excluded for any trait, or zero if there is none.
func (e Exclusions) Last() (last uint64) {
	for _, s := range e {
		if len(s) > 0 {
			last = max(last, s[len(s)-1].To)
		}
	}
	return last
}

// LeafSize is how many revisions share a leaf.
const LeafSize = 1 << 15

// A Leaf is the number of a part of the index that is stored as one message. The root, which is one
// more message, holds the exclusions that cover whole leaves. So a search reads only the leaves
// that may have something for it.
type Leaf uint64

// LeafAfter returns the leaf of the revision that follows the given one.
func LeafAfter(revision uint64) Leaf { return Leaf(revision / LeafSize) }

// Span returns the revisions of the leaf.
func (l Leaf) Span() Span { return Span{uint64(l) * LeafSize, uint64(l+1) * LeafSize} }

// WholeLeaves returns the exclusions that belong in the root.
func (e Exclusions) WholeLeaves() Exclusions {
	return e.each(func(_ Trait, s Set) (whole Set) {
		for _, span := range s {
			whole = extend(whole, Span{LeafAfter(span.From + LeafSize - 1).Span().From, LeafAfter(span.To).Span().From})
		}
		return whole
	})
}

// PartialLeaves returns, in order, the leaves of the exclusions that are not in [Exclusions.WholeLeaves].
func (e Exclusions) PartialLeaves() (leaves []Leaf) {
	for _, s := range e.Without(e.WholeLeaves()) {
		for _, span := range s { // a span that has no whole leaf reaches two leaves at most
			leaves = append(leaves, LeafAfter(span.From), LeafAfter(span.To-1))
		}
	}
	slices.Sort(leaves)
	return slices.Compact(leaves)
}
