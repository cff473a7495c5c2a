package index

import (
	"slices"

	"github.com/taskweir/taskweir/internal/record"
)

// maxNotes bounds each list of [Notes]. What does not fit is dropped.
const maxNotes = 1 << 17

// Notes gathers exclusions in any order, at little cost for each. The zero value is empty.
type Notes struct {
	lacking [traits][]Span
	gone    []Span
}

// Lacks notes that no record in span has the trait.
func (n *Notes) Lacks(t Trait, span Span) { n.lacking[t] = note(n.lacking[t], span) }

// Gone notes that span holds no record.
func (n *Notes) Gone(span Span) { n.gone = note(n.gone, span) }

// Holds notes the traits that a stored record lacks.
func (n *Notes) Holds(r *record.Record) {
	for t := range traits {
		if !t.Of(r) {
			n.Lacks(t, Only(r.Revision))
		}
	}
}

// Add notes all that other has noted.
func (n *Notes) Add(other *Notes) {
	for t := range traits {
		for _, span := range other.lacking[t] {
			n.Lacks(t, span)
		}
	}
	for _, span := range other.gone {
		n.Gone(span)
	}
}

func note(list []Span, span Span) []Span {
	if len(list) == maxNotes {
		return list
	}
	return extend(list, span)
}

// Exclusions returns what has been noted.
func (n *Notes) Exclusions() (e Exclusions) {
	gone := SetOf(slices.Clone(n.gone)...)
	for t := range traits {
		e[t] = SetOf(slices.Clone(n.lacking[t])...).Union(gone)
	}
	return e
}
