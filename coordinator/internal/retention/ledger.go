// Package retention decides which finished tasks to remove. It does no I/O.
//
// A record is written anew when it finishes, so the records stream holds the
// finished ones in the order in which they ended. So retention only has to
// remember a cursor, and how many finished tasks follow it.
package retention

import (
	"slices"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
)

const (
	// spansPerLimit is how finely a class's count limit is divided.
	spansPerLimit = 100
	maxSpans      = 4 * spansPerLimit
)

// A Ledger counts the finished tasks of a namespace. It is stored as JSON.
type Ledger struct {
	// Counted is the revision up to which records have been counted.
	Counted uint64 `json:"counted"`
	// Swept is a revision that the sweep has passed in some epoch.
	Swept uint64 `json:"swept"`
	// Failed counts the records with a failed task, and Completed the others.
	Completed Account `json:"completed"`
	Failed    Account `json:"failed"`
}

// An Account counts the finished tasks of one class.
type Account struct {
	// Cursor is a revision up to which the class has no record left.
	Cursor uint64 `json:"cursor"`
	// Oldest is a lower bound on when the first record after the cursor finished.
	Oldest record.Time `json:"oldest"`
	// Spans divides the count, so that tasks which were counted and then retried
	// stop counting once the cursor has passed their span.
	Spans []Span `json:"spans"`
}

// A Span counts the tasks after the span before it, up to a revision.
type Span struct {
	To    uint64 `json:"to"`
	Count int    `json:"count"`
}

// A Class is an account with its limits.
type Class struct {
	*Account
	keep   broker.Retention
	failed bool
}

// Classes returns the two classes, which are kept apart so that successes never
// push failures out.
func (l *Ledger) Classes(cfg broker.Config) [2]Class {
	return [2]Class{{&l.Completed, cfg.KeepCompleted, false}, {&l.Failed, cfg.KeepFailed, true}}
}

// Rewind makes the ledger fit a stream that has lost the revisions after last.
func (l *Ledger) Rewind(last uint64) {
	l.Counted, l.Swept = min(l.Counted, last), min(l.Swept, last)
	for _, a := range []*Account{&l.Completed, &l.Failed} {
		a.Cursor = min(a.Cursor, last)
		for i := range a.Spans {
			a.Spans[i].To = min(a.Spans[i].To, last)
		}
	}
}

// A Run counts the finished tasks in the revisions (From, To].
type Run struct {
	From      uint64 `json:"from"`
	To        uint64 `json:"to"`
	Completed int    `json:"completed,omitzero"`
	Failed    int    `json:"failed,omitzero"`
	// At is a lower bound on when the first of them was written.
	At record.Time `json:"at"`
}

// RunOf returns the run of one record. A record with a failed task counts only
// its failures. A graph's record counts its nodes, because they are removed with it.
// A failed group keeps its pages without failures too, so each of those counts as one.
func RunOf(r *record.Record, at record.Time) Run {
	run := Run{From: r.Revision - 1, To: r.Revision, At: at}
	switch {
	case !r.Final() || r.Kind == record.Node || r.Kind == record.InnerGraph:
	case r.Kind == record.Graph:
		if run.Failed = r.Members().Failed; run.Failed == 0 {
			run.Completed = max(r.Size, 1)
		}
	case r.Kind == record.Head && r.Count(record.Failed) > 0:
		run.Failed = max(pagesWithoutFailures(r), 1)
	default:
		if run.Failed = r.Count(record.Failed); run.Failed == 0 {
			run.Completed = len(r.Tasks) - r.Count(record.Vacant)
		}
		if r.Kind == record.Pack && run.Failed == 0 {
			run.Completed = max(run.Completed, 1) // or a vacant pack would stay for ever
		}
	}
	return run
}

func pagesWithoutFailures(head *record.Record) (n int) {
	for _, tally := range head.Tallies {
		if tally.Failed == 0 {
			n++
		}
	}
	return n
}

// Join adds next to r if it starts where r ends, and reports whether it does.
func (r *Run) Join(next Run) bool {
	if r.To != next.From {
		return false
	}
	r.To, r.Completed, r.Failed, r.At = next.To, r.Completed+next.Completed, r.Failed+next.Failed, min(r.At, next.At)
	return true
}

// Count adds a run, unless it was counted before, and reports whether that
// changed the ledger.
func (l *Ledger) Count(cfg broker.Config, run Run) (changed bool) {
	if run.To <= l.Counted || run.Completed+run.Failed == 0 {
		return false
	}
	for _, class := range l.Classes(cfg) {
		if n := class.countOf(run); n > 0 {
			class.add(run, n)
		}
	}
	l.Counted = run.To
	return true
}

func (c Class) countOf(run Run) int {
	if c.failed {
		return run.Failed
	}
	return run.Completed
}

func (c Class) add(run Run, n int) {
	if len(c.Spans) == 0 {
		c.Cursor, c.Oldest = run.From, run.At
	}
	if last := len(c.Spans) - 1; last < 0 || c.Spans[last].Count > c.keep.Count/spansPerLimit && len(c.Spans) < maxSpans {
		c.Spans = append(c.Spans, Span{})
	}
	span := &c.Spans[len(c.Spans)-1]
	span.To, span.Count = run.To, span.Count+n
}

func (c Class) total() (n int) {
	for _, span := range c.Spans {
		n += span.Count
	}
	return n
}

// NextExpiry returns when the oldest record may be too old, or zero if there is none.
func (c Class) NextExpiry() record.Time {
	if len(c.Spans) == 0 {
		return 0
	}
	return c.Oldest.Add(c.keep.Age)
}

// Overdue reports whether the class may have something to remove.
func (c Class) Overdue(now record.Time) bool {
	return len(c.Spans) > 0 && (c.total() > c.keep.Count || c.NextExpiry() <= now)
}

// Expire moves the cursor through the segment that follows it, but not beyond
// the revision limit, and returns the records to remove. done says that the next
// record of the class stays.
func (c Class) Expire(segment store.Segment, limit uint64, now record.Time) (expired []*record.Record, done bool) {
	total := c.total()
	for _, r := range segment.Records {
		total -= c.advance(min(r.Revision-1, limit))
		n := c.countOf(RunOf(r.Record, r.At))
		switch {
		case len(c.Spans) == 0 || r.Revision > limit:
			return expired, true
		case n == 0:
			continue
		}
		if c.Oldest = r.At; total-n < c.keep.Count && now < r.At.Add(c.keep.Age) {
			return expired, true
		}
		n = min(n, c.Spans[0].Count)
		c.Spans[0].Count, total = c.Spans[0].Count-n, total-n
		expired = append(expired, r.Record)
	}
	c.advance(min(segment.To, limit))
	return expired, !segment.More || len(c.Spans) == 0
}

// advance moves the cursor, and returns what the spans that it passed still counted.
func (c Class) advance(to uint64) (dropped int) {
	c.Cursor = max(c.Cursor, to)
	for len(c.Spans) > 0 && c.Spans[0].To <= c.Cursor {
		dropped += c.Spans[0].Count
		c.Spans = slices.Delete(c.Spans, 0, 1)
	}
	return dropped
}
