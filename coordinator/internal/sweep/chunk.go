package sweep

import (
	"context"
	"errors"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/dispatch"
	"github.com/taskweir/taskweir/coordinator/internal/retention"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/record"
)

// A chunk is the range of revisions that the sweep covers in one step of the throttle.
type chunk struct {
	throttle.Sweep
	runs []retention.Run
	// records holds the records that no processed range covers.
	records []*record.Record
}

// maxChunkReads bounds the scans plus the records of one chunk. The last scan may go over it.
const maxChunkReads = 100

// walk extends a chunk over the processed ranges, and reads the gaps between them. It returns the
// ranges that it has not reached.
func (sw *Sweeper) walk(ctx context.Context, c *chunk, sweptBefore, last uint64, ranges []processedRange) ([]processedRange, error) {
	readTo := c.From // a range that starts earlier would count tasks twice
	for reads := 0; c.To < last && reads+len(c.records) < maxChunkReads; {
		gapEnd := last
		if len(ranges) > 0 {
			switch v := ranges[0]; {
			case v.Epoch != c.Epoch || v.To <= c.To || v.From < readTo && v.Completed+v.Failed > 0:
				ranges = ranges[1:]
				continue
			case v.From <= c.To:
				c.To, c.runs, ranges = v.To, append(c.runs, v.Run), ranges[1:]
				continue
			default:
				if !fragmented(ranges, c.To) {
					gapEnd = min(v.From, last)
				}
			}
		}
		segment, err := sw.readGap(ctx, c.To, gapEnd, sweptBefore)
		if err != nil || segment.To == c.To {
			return ranges, err
		}
		for _, r := range segment.Records {
			c.records, c.runs = append(c.records, r.Record), append(c.runs, retention.RunOf(r.Record, r.At))
		}
		c.To, readTo, reads = segment.To, segment.To, reads+1
	}
	return ranges, nil
}

// readGap reads the next records in (after, last]. Those that were swept in an earlier epoch need
// only their offers, so it leaves out the finished ones among them.
func (sw *Sweeper) readGap(ctx context.Context, after, last, sweptBefore uint64) (store.Segment, error) {
	if after < sweptBefore {
		return sw.Store.ScanForUpTo(ctx, store.Unfinished, after, min(last, sweptBefore))
	}
	return sw.Store.ScanUpTo(ctx, after, last)
}

// fragmented reports whether the processed ranges after from have so many gaps that one scan of
// everything is faster than one scan for each gap.
func fragmented(ranges []processedRange, from uint64) bool {
	const span, manyGaps = 1000, 64
	gaps, to := 0, from
	for _, v := range ranges {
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

// sweepChunk makes the offers and raises the watermark in the same step. So a late offer from the
// record's writer cannot bring back a ticket that has already run.
func (sw *Sweeper) sweepChunk(ctx context.Context, c *chunk, sweptBefore uint64) (throttle.Result, error) {
	step := throttle.Step{Sweep: &c.Sweep}
	var fresh []*record.Record
	for _, r := range c.records {
		dispatch.AddOffers(&step, r.Select(r.All()), true)
		if r.Revision > sweptBefore { // older records were swept before, and need only their offers
			dispatch.AddDrops(&step, r.ObsoleteTickets())
			fresh = append(fresh, r)
		}
	}
	if err := sw.followUp(ctx, fresh...); err != nil {
		return throttle.Result{}, err
	}
	return sw.Dispatcher.Step(ctx, step)
}

// followUp repeats what follows from the records for groups, graphs and flows. It passes over a
// record whose follow-up needs a lost blob.
func (sw *Sweeper) followUp(ctx context.Context, records ...*record.Record) error {
	follow := sw.Tasks.NewFollowUp()
	for _, r := range records {
		follow.AddLinks(r.Select(r.All()))
	}
	err := follow.Finish(ctx)
	switch {
	case !errors.Is(err, store.ErrGone):
		return err
	case len(records) > 1:
		half := len(records) / 2
		return errors.Join(sw.followUp(ctx, records[:half]...), sw.followUp(ctx, records[half:]...))
	case sw.Store.Damaged(ctx, records[0], err):
		return nil
	}
	return err
}
