package coordinator

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/retention"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
)

// Only writes and heartbeats call for a sweep, so an unused system has none.
const (
	sweepOnWrite = 500 * time.Millisecond
	// sweepOnHeartbeat covers the writes of a replica that died before its sweep.
	sweepOnHeartbeat = 3 * time.Second
)

// runSweep reads the records stream behind the writers, and repeats what should
// follow from each record. That mends a crash between any two writes, refills a
// rebuilt throttle, and counts finished tasks for retention.
func (c *Coordinator) runSweep(ctx context.Context) {
	for c.sweepAlarm.wait(ctx) {
		err := errors.Join(c.sweep(ctx), c.guardStorage(ctx))
		if err != nil {
			c.sweepAlarm.within(sweepOnWrite)
		}
		if !errors.Is(err, errImpaired) {
			c.log.trouble("cannot sweep the records", err)
		}
	}
}

func (c *Coordinator) sweep(ctx context.Context) error {
	if mine, err := c.claimSweep(ctx); !mine {
		c.sweepAlarm.within(sweepOnWrite) // the other may have read past these writes too early
		return err
	}
	defer c.giveUpDuty(ctx, "sweep")
	start, err := c.stepThrottle(ctx, throttle.Step{})
	if err != nil {
		return err
	}
	_, last, err := c.store.Revisions(ctx)
	if err != nil {
		return err
	}
	if last < start.Watermark { // new records would be taken for swept
		c.raiseEpoch(start.Epoch + 1)
		c.impair(fmt.Errorf("JetStream has lost the revisions from %d to %d", last+1, start.Watermark))
		return nil
	}
	ledger, err := c.ledgers.Get(ctx, ledgerKey)
	if err != nil {
		return err
	}
	ledger.Value.Rewind(last)
	mark, err := c.sweepUpTo(ctx, last, start, &ledger)
	if err != nil {
		return err
	}
	return c.retain(ctx, &ledger, mark)
}

// sweepUpTo moves the mark towards the revision last, and returns where it is.
func (c *Coordinator) sweepUpTo(ctx context.Context, last uint64, at throttle.Result, ledger *store.Document[retention.Ledger]) (mark uint64, err error) {
	if at.Watermark == last {
		return last, nil
	}
	var unused []voucher
	if at.Watermark > 0 { // a rebuild should not wait, and has none
		unused = c.gatherVouchers(ctx)
		defer func() { c.vouchers.add(unused) }()
	} else if err := c.offerNewest(ctx, last); err != nil {
		return 0, err
	}
	for at.Watermark < last {
		l := leg{Sweep: throttle.Sweep{Epoch: at.Epoch, From: at.Watermark, To: at.Watermark}}
		if unused, err = c.walk(ctx, &l, last, unused); err != nil || l.To == l.From {
			return at.Watermark, err
		}
		ledger.Value.Swept = max(ledger.Value.Swept, l.From) // stored with the next count
		if err := c.countFinished(ctx, ledger, l.runs); err != nil {
			return 0, err
		}
		if at, err = c.sweepLeg(ctx, &l, ledger.Value.Swept); err != nil {
			return 0, err
		}
		if stillMine, err := c.claimSweep(ctx); !stillMine {
			return at.Watermark, err
		}
	}
	return at.Watermark, nil
}

// newestRevisions is how far back most unfinished tasks lie, unless there is a backlog.
const newestRevisions = 20_000

// offerNewest gives a rebuilt throttle the tasks at the end of a long stream, which
// would otherwise wait while the sweep reads all that have finished.
func (c *Coordinator) offerNewest(ctx context.Context, last uint64) error {
	first, _, err := c.store.Revisions(ctx)
	if err != nil || last < first+2*newestRevisions {
		return err
	}
	for after := last - newestRevisions; after < last; {
		segment, err := c.store.ScanUpTo(ctx, after, last)
		if err != nil || segment.To == after {
			return err
		}
		var step throttle.Step
		for _, r := range segment.Records {
			addOffers(&step, selection{r.Record, r.All()}, true)
		}
		if _, err := c.stepThrottle(ctx, step); err != nil {
			return err
		}
		after = segment.To
	}
	return nil
}

func (c *Coordinator) claimSweep(ctx context.Context) (mine bool, err error) {
	err = c.consult(ctx, func(ctx context.Context) (err error) {
		mine, err = c.claimDuty(ctx, "sweep", dutyTTL)
		return err
	})
	return mine, err
}
