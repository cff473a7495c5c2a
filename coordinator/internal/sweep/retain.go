package sweep

import (
	"context"
	"slices"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/retention"
)

const (
	ledgerKey = "ledger"
	// retainFor is how long the removals of one class may delay the next sweep.
	retainFor = time.Second
)

// countFinished adds runs to the ledger. Call it before the watermark is raised, so that no record is missed.
func (sw *Sweeper) countFinished(ctx context.Context, ledger *store.Document[retention.Ledger], runs []retention.Run) error {
	changed := false
	for _, run := range runs {
		changed = ledger.Value.Count(sw.Storage, run) || changed
	}
	if !changed {
		return nil
	}
	return sw.ledgers.Put(ctx, ledger)
}

// retain removes the finished tasks that are too old or too many. It removes none after the
// revision swept, because their groups may not have counted them yet.
func (sw *Sweeper) retain(ctx context.Context, ledger *store.Document[retention.Ledger], swept uint64) (err error) {
	for _, class := range ledger.Value.Classes(sw.Storage) {
		for start, done := time.Now(), false; !done && class.Overdue(sw.Store.Now()); {
			if time.Since(start) > retainFor {
				sw.alarm.Within(0)
				break
			}
			if done, err = sw.evict(ctx, class, swept); err != nil {
				return err
			}
			if err := sw.ledgers.Put(ctx, ledger); err != nil {
				return err
			}
		}
		if expiry := class.NextExpiry(); expiry != 0 {
			sw.alarm.Within(max(expiry.UTC().Sub(sw.Store.Now().UTC()), sweepOnWrite))
		}
	}
	return nil
}

// evict removes what has expired in the next segment of a class.
func (sw *Sweeper) evict(ctx context.Context, class retention.Class, swept uint64) (done bool, err error) {
	first, err := sw.Store.FirstRecord(ctx)
	if err != nil {
		return false, err
	}
	intake, err := sw.Store.IntakeState(ctx)
	if err != nil {
		return false, err
	}
	segment, err := sw.Store.Scan(ctx, class.Cursor)
	if err != nil {
		return false, err
	}
	// Keep the records of unacked submissions. Otherwise a redelivery would run their tasks again.
	if i := slices.IndexFunc(segment.Records, func(r store.Stored) bool { return r.LastMessage() > intake.Done }); i >= 0 {
		swept = min(swept, segment.Records[i].Revision-1)
		sw.alarm.Within(sweepOnWrite)
	}
	expired, done := class.Expire(segment, swept, sw.Store.Now())
	// alone is true if the stream holds no other record before the last expired one.
	n := len(expired)
	alone := n > 0 && first > segment.From && segment.Records[n-1].Record == expired[n-1]
	return done, sw.Tasks.Expire(ctx, expired, alone)
}
