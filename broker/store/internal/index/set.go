package index

import (
	"cmp"
	"slices"
	"sort"
)

// A Span is the revisions (From, To].
type Span struct{ From, To uint64 }

// Only returns the span of one revision.
func Only(revision uint64) Span { return Span{revision - 1, revision} }

// Len returns how many revisions the span has.
func (s Span) Len() uint64 { return s.To - s.From }

// A Set is revisions, as spans that are in order and do not touch. Its methods do not change it.
type Set []Span

// SetOf returns the set of spans that come in any order, and may overlap. It sorts them in place.
func SetOf(spans ...Span) (set Set) {
	slices.SortFunc(spans, func(a, b Span) int { return cmp.Compare(a.From, b.From) })
	for _, span := range spans {
		set = extend(set, span)
	}
	return set
}

// extend adds a span to the end of a list, or joins it to the last one. A set stays a set if the
// span does not start before its last one.
func extend(list []Span, span Span) []Span {
	last := len(list) - 1
	switch {
	case span.From >= span.To:
	case last >= 0 && list[last].From <= span.From && span.From <= list[last].To:
		list[last].To = max(list[last].To, span.To)
	default:
		list = append(list, span)
	}
	return list
}

// Union returns the revisions that are in either set.
func (s Set) Union(other Set) (union Set) {
	for len(s)+len(other) > 0 {
		if len(s) == 0 || len(other) > 0 && other[0].From < s[0].From {
			s, other = other, s
		}
		union, s = extend(union, s[0]), s[1:]
	}
	return union
}

// Within returns the revisions of the set that are in bounds.
func (s Set) Within(bounds Span) (part Set) {
	first := sort.Search(len(s), func(i int) bool { return s[i].To > bounds.From })
	for _, span := range s[first:] {
		if span.From >= bounds.To {
			break
		}
		part = extend(part, Span{max(span.From, bounds.From), min(span.To, bounds.To)})
	}
	return part
}

// Gaps returns the revisions in bounds that are not in the set.
func (s Set) Gaps(bounds Span) (gaps Set) {
	from := bounds.From
	for _, span := range s.Within(bounds) {
		gaps, from = extend(gaps, Span{from, span.From}), span.To
	}
	return extend(gaps, Span{from, bounds.To})
}

// Without returns the revisions of the set that are not in other.
func (s Set) Without(other Set) (rest Set) {
	for _, span := range s {
		rest = append(rest, other.Gaps(span)...)
	}
	return rest
}

// Covers reports whether the set has all the revisions of span.
func (s Set) Covers(span Span) bool { return len(s.Gaps(span)) == 0 }
