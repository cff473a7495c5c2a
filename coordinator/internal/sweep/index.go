package sweep

import (
	"context"
	"errors"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/dispatch"
	"github.com/taskweir/taskweir/internal/loop"
)

const (
	indexLock = "index"
	// repairEvery is how many new revisions call for a repair of the index. It is above what a repair
	// itself writes, so an unused system comes to rest.
	repairEvery = 64
	// repairDelay gives the writers time to save what they know, so that a repair need not read it.
	repairDelay = 3 * time.Second
	// lastSaveTimeout is how long the last save may delay a shutdown.
	lastSaveTimeout = 500 * time.Millisecond

	indexTrouble = "cannot update the index yet; searches are slower until then"
)

// saveIndex saves this replica's notes for the index until ctx ends. It needs no lock and no Redis.
func (sw *Sweeper) saveIndex(ctx context.Context) {
	for sw.Store.Unsaved.Wait(ctx) {
		sw.Log.Trouble(indexTrouble, sw.Store.SaveIndex(ctx))
	}
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastSaveTimeout)
	defer cancel()
	_ = sw.Store.SaveIndex(last) // a repair makes up for it
}

// callForRepair starts a repair of the index if the records, which end at last, have moved on.
func (sw *Sweeper) callForRepair(last uint64) {
	if last >= sw.repairCalledAt+repairEvery || last < sw.repairCalledAt {
		sw.repairCalledAt = last
		sw.repairAlarm.Within(0)
	}
}

// repairIndex tells the index, until ctx ends, what the writers have not told it.
func (sw *Sweeper) repairIndex(ctx context.Context) {
	audited := map[store.Trait]uint64{store.Unfinished: 0, store.Failed: 0} // a suspended flow is unfinished too
	for sw.repairAlarm.Wait(ctx) {
		_, last, err := sw.Store.Revisions(ctx)
		loop.Sleep(ctx, repairDelay)
		done := false
		if err == nil {
			done, err = sw.repairUpTo(ctx, last, audited)
		}
		if !done {
			sw.repairAlarm.Within(0)
		}
		if !errors.Is(err, dispatch.ErrUnavailable) {
			sw.Log.Trouble(indexTrouble, err)
		}
	}
}

// repairUpTo reads all the revisions that the index knows nothing of, and audits a few of the others.
// audited holds the place of the audit for each trait.
func (sw *Sweeper) repairUpTo(ctx context.Context, last uint64, audited map[store.Trait]uint64) (done bool, err error) {
	mine, err := sw.Dispatcher.TryLock(ctx, indexLock)
	if !mine {
		return false, err
	}
	defer sw.Dispatcher.Unlock(ctx, indexLock)
	for reached := uint64(0); reached < last; {
		reached, err = sw.Store.CompleteIndex(ctx, reached, last)
		if err != nil {
			return false, err
		}
		mine, err = sw.Dispatcher.TryLock(ctx, indexLock)
		if !mine {
			return false, err
		}
	}
	for trait, after := range audited {
		audited[trait], err = sw.Store.AuditIndex(ctx, trait, after, last)
		if err != nil {
			return false, err
		}
	}
	err = sw.Store.PruneIndex(ctx)
	return err == nil, err
}
