package intake

import (
	"cmp"
	"context"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
)

// A pageAdmission is one page that a submission creates. A duplicate submission only watches the page.
type pageAdmission struct {
	*admission
	head   *record.Record
	number int
	// memberWatchers are the submission's watchers that want the events of members.
	memberWatchers []record.Watcher
}

func pagesOf(a *admission, head *record.Record) (pages []pageAdmission) {
	watchers := a.memberWatchers()
	if head.Kind != record.Head || a.refusal != nil || !a.made(head) && len(watchers) == 0 {
		return nil
	}
	for number := range head.Tallies {
		pages = append(pages, pageAdmission{a, head, number, watchers})
	}
	return pages
}

func (in *Intake) admitPages(ctx context.Context, pages []pageAdmission) error {
	for chunk := range slices.Chunk(pages, store.Chunk) {
		names, contenders := record.ByName(chunk, func(p *pageAdmission) record.Name { return record.PageName(p.ID, p.number) })
		changes, err := in.createAndFollowUp(ctx, names, func(i int, current *record.Record) (next *record.Record) {
			for _, p := range contenders[i] {
				next = cmp.Or(p.apply(cmp.Or(next, current)), next)
			}
			return next
		})
		if err != nil {
			return err
		}
		statuses := in.Events.NewBatch()
		for i, change := range changes {
			for _, p := range contenders[i] {
				if p.head.Owns(change.After) {
					p.tellDuplicate(ctx, statuses, p.memberWatchers, change)
				}
			}
		}
		statuses.Flush()
	}
	return nil
}

// apply returns the new version of the page, or nil if it does not change.
func (p *pageAdmission) apply(current *record.Record) *record.Record {
	switch {
	case p.head.Owns(current):
		return current.WithWatchers(p.memberWatchers...)
	case !p.made(p.head), p.head.Tallies[p.number].Revision != 0:
		return nil // the page belongs to another submission, or retention has removed it
	case current != nil && current.Origin.Message > p.head.Origin.Message:
		return nil
	}
	// Any page that exists here is left over from an earlier group with this id.
	page := record.NewPage(&p.Submission, p.arrival, p.number)
	for _, w := range p.memberWatchers {
		page.Watch(w)
	}
	return page
}
