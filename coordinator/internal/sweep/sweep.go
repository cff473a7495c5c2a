// Package sweep reads each record some time after it was written. It repairs what a crash left
// half done, refills a rebuilt throttle, removes finished tasks when retention says so, keeps the
// index up to date, and closes the intake while storage is full.
package sweep

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/dispatch"
	"github.com/taskweir/taskweir/coordinator/internal/retention"
	"github.com/taskweir/taskweir/coordinator/internal/tasks"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/loop"
)

// Only writes and heartbeats start a sweep, so an unused system does not sweep.
const (
	sweepOnWrite = 500 * time.Millisecond
	// sweepOnHeartbeat covers the writes of a replica that died before its sweep.
	sweepOnHeartbeat = 3 * time.Second
)

const sweepLock = "sweep"

// maxSweptLag is how far the stored ledger may be behind the watermark. A rebuild reads those revisions in full.
const maxSweptLag = 64

// A Sweeper is one replica's sweep. Only one replica sweeps at a time.
type Sweeper struct {
	Store      *store.Store
	Dispatcher *dispatch.Dispatcher
	Tasks      *tasks.Writer
	Endpoint   *transport.Endpoint
	Log        *loop.Logger
	Storage    broker.Config

	alarm    loop.Alarm
	ranges   ranges
	strays   straySearch
	ledgers  store.Collection[retention.Ledger]
	refusals *nats.Subscription // set while storage is full

	repairAlarm    loop.Alarm
	repairCalledAt uint64 // the last revision when repairAlarm was last set
}

// Subscribe starts the exchange of processed ranges with the other replicas.
func (sw *Sweeper) Subscribe() error {
	sw.ledgers = store.NewCollection[retention.Ledger](sw.Store, "retention").Mending()
	e := sw.Endpoint
	return errors.Join(e.Listen(e.ReplicaSubject("all", "sweep"), sw.sendProcessed), e.Listen(e.OwnSubject("vouchers"), sw.receiveProcessed))
}

// Wake starts a sweep now.
func (sw *Sweeper) Wake() { sw.alarm.Within(0) }

// Written schedules a sweep after a write.
func (sw *Sweeper) Written() { sw.alarm.Within(sweepOnWrite) }

// Heartbeat schedules a sweep after a worker's heartbeat.
func (sw *Sweeper) Heartbeat() { sw.alarm.Within(sweepOnHeartbeat) }

// Run sweeps until ctx ends. A sweep reads the new records and repeats their follow-up. That
// repairs a crash between any two writes, refills a rebuilt throttle, and counts finished tasks
// for retention.
func (sw *Sweeper) Run(ctx context.Context) {
	defer func() { _ = sw.refusals.Unsubscribe() }() // it fails only if there is none
	var indexing sync.WaitGroup
	defer indexing.Wait()
	indexing.Go(func() { sw.saveIndex(ctx) })
	indexing.Go(func() { sw.repairIndex(ctx) })
	for sw.alarm.Wait(ctx) {
		err := errors.Join(sw.sweep(ctx), sw.Store.FinishEvictions(ctx), sw.guardStorage(ctx))
		if err != nil {
			sw.alarm.Within(sweepOnWrite)
		}
		if !errors.Is(err, dispatch.ErrUnavailable) && sw.Dispatcher.Available() { // else the dispatcher has reported the cause
			sw.Log.Report(loop.Sweep, err)
		}
	}
}

func (sw *Sweeper) sweep(ctx context.Context) error {
	if mine, err := sw.Dispatcher.TryLock(ctx, sweepLock); !mine {
		sw.alarm.Within(sweepOnWrite) // the other replica's sweep may have started before these writes
		return err
	}
	defer sw.Dispatcher.Unlock(ctx, sweepLock)
	start, err := sw.Dispatcher.Step(ctx, throttle.Step{})
	if err != nil {
		return err
	}
	first, last, err := sw.Store.Revisions(ctx)
	if err != nil {
		return err
	}
	if last < start.Watermark { // new records would count as already swept
		sw.Dispatcher.EndEpoch(start.Epoch, fmt.Errorf("JetStream has lost the revisions from %d to %d", last+1, start.Watermark))
		return nil
	}
	if err := sw.Store.RepeatPurge(ctx, first); err != nil {
		return err
	}
	sw.callForRepair(last)
	ledger, err := sw.ledgers.Get(ctx, ledgerKey)
	if err != nil {
		return err
	}
	ledger.Value.Rewind(last)
	sweptBefore := ledger.Value.Swept
	watermark, err := sw.sweepUpTo(ctx, last, start, &ledger)
	if err != nil {
		return err
	}
	if watermark > sweptBefore+maxSweptLag {
		ledger.Value.Swept = watermark
		if err := sw.ledgers.Put(ctx, &ledger); err != nil {
			return err
		}
	}
	if err := sw.retain(ctx, &ledger, watermark); err != nil {
		return err
	}
	return sw.removeStrays(ctx, &ledger.Value, first)
}

// sweepUpTo moves the watermark towards the revision last, and returns the new watermark.
func (sw *Sweeper) sweepUpTo(ctx context.Context, last uint64, at throttle.Result, ledger *store.Document[retention.Ledger]) (watermark uint64, err error) {
	if at.Watermark == last || sw.Dispatcher.Full() {
		return at.Watermark, nil
	}
	var unused []processedRange
	if at.Watermark > 0 { // a rebuild has no processed ranges, and should not wait for any
		unused = sw.gatherProcessed(ctx)
		defer func() { sw.ranges.add(unused) }()
	} else if err := sw.offerNewest(ctx, last); err != nil {
		return 0, err
	}
	for at.Watermark < last {
		c := chunk{Sweep: throttle.Sweep{Epoch: at.Epoch, From: at.Watermark, To: at.Watermark}}
		if unused, err = sw.walk(ctx, &c, ledger.Value.Swept, last, unused); err != nil || c.To == c.From {
			return at.Watermark, err
		}
		ledger.Value.Swept = max(ledger.Value.Swept, c.From) // stored with the next count
		if err := sw.countFinished(ctx, ledger, c.runs); err != nil {
			return 0, err
		}
		if at, err = sw.sweepChunk(ctx, &c, ledger.Value.Swept); err != nil {
			return 0, err
		}
		if stillMine, err := sw.Dispatcher.TryLock(ctx, sweepLock); !stillMine {
			return at.Watermark, err
		}
	}
	return at.Watermark, nil
}

// newestRevisions is how many of the last revisions hold most unfinished tasks, unless there is a backlog.
const newestRevisions = 20_000

// offerNewest offers a rebuilt throttle the tasks at the end of a long stream. Otherwise they
// would wait while the sweep reads a backlog, or finished tasks that the index does not know yet.
func (sw *Sweeper) offerNewest(ctx context.Context, last uint64) error {
	first, _, err := sw.Store.Revisions(ctx)
	if err != nil || last < first+2*newestRevisions {
		return err
	}
	for after := last - newestRevisions; after < last; {
		segment, err := sw.Store.ScanForUpTo(ctx, store.Unfinished, after, last)
		if err != nil || segment.To == after {
			return err
		}
		var step throttle.Step
		for _, r := range segment.Records {
			dispatch.AddOffers(&step, r.Select(r.All()), true)
		}
		if _, err := sw.Dispatcher.Step(ctx, step); err != nil {
			return err
		}
		after = segment.To
	}
	return nil
}
