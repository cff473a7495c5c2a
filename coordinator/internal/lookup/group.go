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

// VisitPages calls visit for the stored pages of a group, one chunk at a time.
func (rd *Reader) VisitPages(ctx context.Context, head *record.Record, visit func([]*record.Record) error) error {
	for _, names := range PageNames(head) {
		pages, err := rd.ReadPages(ctx, head, names)
		if err == nil {
			err = visit(pages)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// groupResult returns the results of a completed group as an array. Its errors are those of [Reader.Results].
func (rd *Reader) groupResult(ctx context.Context, head *record.Record) (json.RawMessage, error) {
	array := []byte{'['}
	for _, names := range PageNames(head) {
		pages, err := rd.ReadPages(ctx, head, names)
		if err != nil {
			return nil, err
		}
		if len(pages) < len(names) || slices.ContainsFunc(pages, func(page *record.Record) bool { return page.All().Len() < len(page.Tasks) }) {
			return nil, ErrResultMissing
		}
		for _, page := range pages {
			size := len(array)
			for i := range page.Tasks {
				size += len(",") + page.Tasks[i].Result.Len()
			}
			if size > schema.MaxValueBytes {
				return nil, ErrResultsTooLarge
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
