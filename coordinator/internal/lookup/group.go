package lookup

import (
	"context"
	"encoding/json"
	"iter"
	"slices"

	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// pageChunk bounds the pages of a group that are in memory at once.
const pageChunk = 64

// PageNames yields the names of a group's pages in chunks, each with the number
// of its first page.
func PageNames(head *record.Record) iter.Seq2[int, []record.Name] {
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

// ReadPages reads the named pages, and leaves out the ones that the group no longer has.
func (rd *Reader) ReadPages(ctx context.Context, head *record.Record, names []record.Name) ([]*record.Record, error) {
	pages, err := rd.Store.Read(ctx, names)
	return slices.DeleteFunc(pages, func(page *record.Record) bool { return !head.Owns(page) }), err
}

// GroupResult returns the results of a completed group as an array, or nil if
// they do not fit in a message or are no longer all stored.
func (rd *Reader) GroupResult(ctx context.Context, head *record.Record) (json.RawMessage, error) {
	if head.Tasks[0].State != record.Completed {
		return nil, nil
	}
	array := []byte{'['}
	for _, names := range PageNames(head) {
		pages, err := rd.ReadPages(ctx, head, names)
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
			if err := rd.Store.Visit(ctx, page, page.All(), record.ResultPart, func(r *record.Record, index int) {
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
