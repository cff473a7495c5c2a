// Package upkeep is the loop that keeps JetStream as it should be. It has the store mend the streams,
// logs what was found, and has the other parts recover when data is lost. It also raises the storage format.
package upkeep

import (
	"context"
	"fmt"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/dispatch"
	"github.com/taskweir/taskweir/internal/loop"
)

const (
	// idlePeriod is the longest time between inspections. Some changes, such as a paused consumer,
	// make no request fail. Failed requests and sweeps call for an inspection sooner.
	idlePeriod = 10 * time.Second
	// upgradePeriod takes its place while other replicas hold the storage format back.
	upgradePeriod = time.Second
	// pause is the least time between inspections, as while something cannot be mended.
	pause = 500 * time.Millisecond
)

// A Keeper inspects the streams for one replica. Every replica does so, as each has its own memory
// of what was stored.
type Keeper struct {
	Store      *store.Store
	Dispatcher *dispatch.Dispatcher
	Log        *loop.Logger
	// OnMended is called after anything was mended, and OnLoss after records or documents were lost.
	OnMended, OnLoss func()

	// lost says that the other parts have yet to recover from a loss.
	lost bool
}

// Start acts on what the store found when it was opened. Call it after the dispatcher has started.
func (k *Keeper) Start(ctx context.Context) error {
	k.takeReport(ctx)
	return k.reconcile(ctx)
}

// Run inspects until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	for {
		// Idle replicas inspect at the same moments, which leaves the time between them silent.
		now := k.Store.Now().UTC()
		k.Store.Inspection.Within(now.Truncate(idlePeriod).Add(idlePeriod).Sub(now))
		if !k.Store.Inspection.Wait(ctx) {
			return
		}
		err := k.inspect(ctx)
		k.Log.Report(loop.Streams, err)
		if err != nil {
			k.Store.Inspection.Within(0)
		}
		loop.Sleep(ctx, pause)
	}
}

func (k *Keeper) inspect(ctx context.Context) error {
	err := k.Store.Mend(ctx)
	if k.takeReport(ctx) {
		defer k.OnMended()
	}
	if err != nil {
		return err
	}
	if err := k.Upgrade(ctx); err != nil {
		return err
	}
	return k.reconcile(ctx)
}

// Upgrade raises the storage format, if all running replicas agree to a newer one.
func (k *Keeper) Upgrade(ctx context.Context) error {
	defer k.Dispatcher.FollowFormat()
	if k.Store.Format() == k.Store.NewestFormat() {
		return nil
	}
	k.Store.Inspection.Within(upgradePeriod)
	agreed, err := k.Dispatcher.AgreedFormat(ctx)
	if err != nil || agreed <= k.Store.Format() {
		return err
	}
	k.Log.Info("raising the storage format, and rebuilding the throttle for it; older releases can no longer open this namespace", "format", agreed)
	return k.Store.RaiseFormat(ctx, agreed)
}

// takeReport logs the store's report, and says whether there was anything in it.
func (k *Keeper) takeReport(ctx context.Context) bool {
	report := k.Store.Report()
	for _, note := range report.Notes {
		k.Log.Log(ctx, note.Level, note.Message)
	}
	k.lost = k.lost || report.Lost
	return len(report.Notes) > 0
}

func (k *Keeper) reconcile(ctx context.Context) error {
	if err := k.Dispatcher.Reconcile(ctx, k.lost); err != nil {
		return fmt.Errorf("compare the throttle with the streams: %w", err)
	}
	if k.lost {
		k.lost = false
		k.OnLoss()
	}
	return nil
}
