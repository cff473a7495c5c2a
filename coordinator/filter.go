package coordinator

import (
	"context"
	"fmt"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"

	"github.com/taskweir/taskweir/internal/field"
)

// A filter picks tasks. Fields left empty match every task.
type filter struct {
	typ   string
	state schema.State
	job   string
}

func (f filter) validate() error {
	if f.state != "" && !f.state.Valid() {
		return fmt.Errorf(`field "state": %.64q is not a state`, f.state)
	}
	if err := schema.ValidateType(f.typ); f.typ != "" && err != nil {
		return fmt.Errorf(`field "type": %w`, err)
	}
	if err := field.CheckName(f.job); f.job != "" && err != nil {
		return fmt.Errorf(`field "job": %w`, err)
	}
	return nil
}

// A match is the tasks of a record that pass a filter.
type match struct {
	selection
	place uint64
}

// A finding is what a filter found in a segment of records.
type finding struct {
	store.Segment
	matches []match
	held    holders
}

// search filters the next records after a place. A job's records are found by
// their tag, in the order of their submission. Any others take a scan of all.
func (c *Coordinator) search(ctx context.Context, f filter, after uint64) (found finding, err error) {
	if f.job != "" {
		found.Segment, err = c.store.ScanTag(ctx, record.JobTag(f.job), after)
	} else {
		found.Segment, err = c.store.ScanLinearizable(ctx, after)
	}
	var unfinished []selection
	for _, r := range found.Records {
		if members := f.candidates(r.Record); members != 0 {
			found.matches = append(found.matches, match{selection{r.Record, members}, r.Position})
			unfinished = append(unfinished, selection{r.Record, members & r.Unfinished()})
		}
	}
	found.held = c.inspect(ctx, unfinished...)
	now := c.store.Now()
	for i := range found.matches {
		m := &found.matches[i]
		for index := range m.members.Indexes() {
			if f.state != "" && m.record.State(index, now, found.held.attempt(m.record, index)) != f.state {
				m.members &^= record.Member(index)
			}
		}
	}
	return found, err
}

// candidates returns the tasks of r that match, as far as the record can tell.
func (f filter) candidates(r *record.Record) record.Members {
	switch {
	case !r.HasTasks(), f.typ != "" && r.Spec.Type != f.typ:
		return 0
	case f.state.Final():
		return r.All() &^ r.Unfinished()
	}
	return r.All()
}
