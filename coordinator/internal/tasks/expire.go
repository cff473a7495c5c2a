package tasks

import (
	"context"
	"slices"

	"github.com/taskweir/taskweir/internal/record"
)

// Expire removes records for retention, with all that they own. It spares the pages of a group that
// stays, and the children that a flow still needs. Retention does not come back to those: they are
// removed with their owner. For alone, see [store.Store.Evict].
func (wr *Writer) Expire(ctx context.Context, expired []*record.Record, alone bool) error {
	whole := wholeGroups(expired)
	going, err := wr.withoutNeeded(ctx, expired, whole)
	if err != nil {
		return err
	}
	rq := request{Writer: wr}
	var ready []*record.Record
	for _, r := range going {
		if r.Kind == record.Head && !whole[r.Origin] {
			evicted, err := rq.evictPages(ctx, r)
			if err != nil {
				return err
			}
			if !evicted {
				continue
			}
		}
		ready = append(ready, r)
	}
	return rq.evict(ctx, ready, alone && len(ready) == len(expired))
}

// wholeGroups returns the origins of the groups whose head and pages are all among the records.
// Most groups expire like that, and need no reads.
func wholeGroups(records []*record.Record) map[record.Origin]bool {
	pages, whole := map[uint64]bool{}, map[record.Origin]bool{}
	for _, r := range records {
		if r.Kind == record.Page {
			pages[r.Revision] = true
		}
		if r.Kind == record.Head {
			whole[r.Origin] = !slices.ContainsFunc(r.Tallies, func(t record.Tally) bool { return !pages[t.Revision] })
		}
	}
	return whole
}

// withoutNeeded leaves out the records that their owners keep.
func (wr *Writer) withoutNeeded(ctx context.Context, records []*record.Record, whole map[record.Origin]bool) ([]*record.Record, error) {
	owned := slices.DeleteFunc(slices.Clone(records), func(r *record.Record) bool { return ownerOf(r) == "" || whole[r.Origin] && r.Kind == record.Page })
	if len(owned) == 0 {
		return records, nil
	}
	names, groups := record.ByName(owned, func(r **record.Record) record.Name { return ownerOf(*r) })
	owners, err := wr.Store.ReadLinearizable(ctx, names)
	if err != nil {
		return nil, err
	}
	needed := map[*record.Record]bool{}
	for i, owner := range owners {
		for _, r := range groups[i] {
			needed[r] = owner.Owns(r) || r.Kind == record.Graph && owner.NeedsChildren(r)
		}
	}
	return slices.DeleteFunc(slices.Clone(records), func(r *record.Record) bool { return needed[r] }), nil
}

// ownerOf returns the name of a page's head, or of the flow whose children a graph is.
func ownerOf(r *record.Record) record.Name {
	if r.Kind == record.Page {
		return record.NameOf(r.ID)
	}
	return r.Parent
}

// evictPages removes all the pages of a group, or none if one has changed since the head counted
// it. In that case the head is written again, so retention comes back to it.
func (rq *request) evictPages(ctx context.Context, head *record.Record) (evicted bool, err error) {
	changed := false
	err = rq.Lookup.VisitPages(ctx, head, func(pages []*record.Record) error {
		newer := slices.DeleteFunc(pages, func(page *record.Record) bool { return page.Revision <= head.Tallies[page.Number].Revision })
		changed = changed || len(newer) > 0
		return rq.Tally(ctx, newer)
	})
	if err != nil || changed {
		return false, err
	}
	return true, rq.Lookup.VisitPages(ctx, head, func(pages []*record.Record) error {
		return rq.evict(ctx, slices.DeleteFunc(pages, func(page *record.Record) bool { return !page.Final() }), false)
	})
}
