package coordinator

import (
	"context"
	"encoding/json"
	"iter"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// pageChunk bounds the pages of a group that are in memory at once.
const pageChunk = 64

// tally counts pages into the heads of their groups, which may end the groups.
func (c *Coordinator) tally(ctx context.Context, pages []*record.Record) error {
	if len(pages) == 0 {
		return nil
	}
	names, groups := byName(pages, func(page **record.Record) record.Name { return record.NameOf((*page).ID) })
	now := c.store.Now()
	_, err := c.updateAndFollowUp(ctx, store.Advance, names, func(i int, head *record.Record) *record.Record {
		if head == nil {
			return nil
		}
		if head = head.Clone(); head.Tally(groups[i], now) {
			return head
		}
		return nil
	})
	return err
}

// pageNames yields the names of a group's pages in chunks, each with the number
// of its first page.
func pageNames(head *record.Record) iter.Seq2[int, []record.Name] {
	return func(yield func(int, []record.Name) bool) {
		for first := 0; first < len(head.Tallies); first += pageChunk {
			names := make([]record.Name, min(pageChunk, len(head.Tallies)-first))
			for i := range names {
				names[i] = record.PageName(head.ID, first+i)
			}
			if !yield(first, names) {
				return
			}
		}
	}
}

// readPages reads the pages that the group still has among names.
func (c *Coordinator) readPages(ctx context.Context, head *record.Record, names []record.Name) ([]*record.Record, error) {
	pages, err := c.store.Read(ctx, names)
	return slices.DeleteFunc(pages, func(page *record.Record) bool { return !head.Owns(page) }), err
}

// groupStatus describes a group by its pages, as its head hears of a page only
// once that is final, and then perhaps late.
func (c *Coordinator) groupStatus(ctx context.Context, head *record.Record) (status schema.Status, err error) {
	now, live := c.store.Now(), head.Clone()
	states := map[schema.State]bool{}
	for _, names := range pageNames(head) {
		pages, err := c.readPages(ctx, head, names)
		if err != nil {
			return status, err
		}
		live.Tally(pages, now)
		c.surveyStates(ctx, pages, states)
		untold := slices.DeleteFunc(pages, func(page *record.Record) bool {
			return !page.MovesGroup() || page.Revision <= head.Tallies[page.Number].Revision
		})
		if err := c.tally(ctx, untold); err != nil {
			return status, err
		}
	}
	if live.Final() && !head.Final() {
		// The head has heard by now, and only it knows the time that all are told.
		stored, err := c.store.Read(ctx, []record.Name{head.Name()})
		if err != nil {
			return status, err
		}
		if r := stored[0]; r != nil && r.Origin == head.Origin && r.Final() {
			live = r
		}
	}
	status = live.Status(0, now, record.Attempt{})
	if status.State.Final() {
		status.Result, err = c.groupResult(ctx, live)
	} else {
		status.State = mostActive(states)
	}
	return status, err
}

// mostActive returns the state of a group or graph whose unfinished tasks are in those.
func mostActive(states map[schema.State]bool) schema.State {
	for _, state := range []schema.State{
		schema.StateRunning, schema.StateQueued, schema.StateScheduled,
		schema.StateSleeping, schema.StateWaiting, schema.StatePaused, schema.StateSuspended,
	} {
		if states[state] {
			return state
		}
	}
	return schema.StateQueued
}

func unfinishedOf(records []*record.Record) []selection {
	unfinished := make([]selection, len(records))
	for i, r := range records {
		unfinished[i] = selection{r, r.Unfinished()}
	}
	return unfinished
}

// surveyStates notes the states that the unfinished tasks of the records are in.
func (c *Coordinator) surveyStates(ctx context.Context, records []*record.Record, states map[schema.State]bool) {
	unfinished := unfinishedOf(records)
	held, now := c.inspect(ctx, unfinished...), c.store.Now()
	for _, s := range unfinished {
		for index := range s.members.Indexes() {
			states[s.record.State(index, now, held.attempt(s.record, index))] = true
		}
	}
}

// groupResult returns the results of a completed group as an array, or nil if
// they do not fit in a message or are no longer all stored.
func (c *Coordinator) groupResult(ctx context.Context, head *record.Record) (json.RawMessage, error) {
	if head.Tasks[0].State != record.Completed {
		return nil, nil
	}
	array := []byte{'['}
	for _, names := range pageNames(head) {
		pages, err := c.readPages(ctx, head, names)
		if err != nil || len(pages) < len(names) {
			return nil, err
		}
		for _, page := range pages {
			size := len(array)
			for i := range page.Tasks {
				size += len(",") + page.Tasks[i].Result.Len()
			}
			if size > schema.MaxValueBytes || page.All().Len() < len(page.Tasks) {
				return nil, nil
			}
			if err := c.store.Visit(ctx, page, page.All(), record.ResultPart, func(r *record.Record, index int) {
				if len(array) > 1 {
					array = append(array, ',')
				}
				array = append(array, r.Tasks[index].Result.JSON()...)
			}); err != nil {
				return nil, err
			}
		}
	}
	return append(array, ']'), nil
}
