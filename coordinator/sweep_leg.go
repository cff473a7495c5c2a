package coordinator

import (
	"context"

	"github.com/taskweir/taskweir/coordinator/internal/retention"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/record"
)

// A leg is what the sweep gets through in one step of the throttle.
type leg struct {
	throttle.Sweep
	runs []retention.Run
	// records are those that nobody has vouched for.
	records []*record.Record
}

// maxLegReads bounds the scans of one leg, and its records but for the last scan's.
const maxLegReads = 100

// walk extends a leg over vouchers, and reads the gaps between them. It returns
// the vouchers that lie further on.
func (c *Coordinator) walk(ctx context.Context, l *leg, last uint64, vouchers []voucher) ([]voucher, error) {
	readTo := l.From // a voucher that starts earlier would count tasks twice
	for reads := 0; l.To < last && reads+len(l.records) < maxLegReads; {
		gapEnd := last
		if len(vouchers) > 0 {
			switch v := vouchers[0]; {
			case v.Epoch != l.Epoch || v.To <= l.To || v.From < readTo && v.Completed+v.Failed > 0:
				vouchers = vouchers[1:]
				continue
			case v.From <= l.To:
				l.To, l.runs, vouchers = v.To, append(l.runs, v.Run), vouchers[1:]
				continue
			default:
				if !riddled(vouchers, l.To) {
					gapEnd = min(v.From, last)
				}
			}
		}
		segment, err := c.store.ScanUpTo(ctx, l.To, gapEnd)
		if err != nil || segment.To == l.To {
			return vouchers, err
		}
		for _, r := range segment.Records {
			l.records, l.runs = append(l.records, r.Record), append(l.runs, retention.RunOf(r.Record, r.At))
		}
		l.To, readTo, reads = segment.To, segment.To, reads+1
	}
	return vouchers, nil
}

// riddled reports whether the revisions after from have so many gaps between their
// vouchers that one scan of them all is quicker than one for each gap.
func riddled(vouchers []voucher, from uint64) bool {
	const span, manyGaps = 1000, 64
	gaps, to := 0, from
	for _, v := range vouchers {
		if v.From > from+span || gaps == manyGaps {
			break
		}
		if v.From > to {
			gaps++
		}
		to = max(to, v.To)
	}
	return gaps == manyGaps
}

// sweepLeg raises the mark in the same step as it makes the offers, so that a
// late offer by the writer cannot bring back a ticket that has run since.
func (c *Coordinator) sweepLeg(ctx context.Context, l *leg, sweptBefore uint64) (throttle.Result, error) {
	step := throttle.Step{Sweep: &l.Sweep}
	follow := c.newFollowUp()
	for _, r := range l.records {
		addOffers(&step, selection{r, r.All()}, true)
		if r.Revision > sweptBefore { // of the others, a rebuilt throttle needs only the tickets
			addDrops(&step, r.ObsoleteTickets())
			follow.addLinks(selection{r, r.All()})
		}
	}
	if err := follow.finish(ctx); err != nil {
		return throttle.Result{}, err
	}
	result, err := c.stepThrottle(ctx, step)
	if err == nil && len(step.Offers) <= maxLegReads { // a rebuild cannot afford it
		err = c.dropEnded(ctx, l.records)
	}
	return result, err
}

// dropEnded takes back the offers of tasks that ended while they were being
// swept. They would not run again, but would count as queued until their turn.
func (c *Coordinator) dropEnded(ctx context.Context, swept []*record.Record) error {
	var names []record.Name
	for _, r := range swept {
		if r.In(record.Pending) != 0 && r.HasTasks() {
			names = append(names, r.Name())
		}
	}
	records, err := c.store.Read(ctx, names)
	var step throttle.Step
	for _, r := range records {
		if r != nil {
			addDrops(&step, r.ObsoleteTickets())
		}
	}
	if len(step.Drops) > 0 {
		_, err = c.stepThrottle(ctx, step)
	}
	return err
}
