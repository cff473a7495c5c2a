package dispatch

import (
	"context"
	"sync"
	"time"

	"github.com/taskweir/taskweir/coordinator/internal/throttle"
)

// Step changes the throttle, and has the batches that this makes room for handed over.
//
// Any step may be lost, with or without having been applied, and nothing depends
// on one: the sweep repeats offers and drops, and heartbeats free the slots of
// finished tasks and of batches that were never sent.
func (d *Dispatcher) Step(ctx context.Context, step throttle.Step) (throttle.Result, error) {
	result, err := call(ctx, d, func(ctx context.Context) (throttle.Result, error) { return d.forceStep(ctx, step) })
	if err == nil && len(step.Offers) > 0 {
		err = d.withdrawStale(ctx, step.Offers)
	}
	return result, err
}

// forceStep makes a step even while the throttle is thought to be unavailable.
func (d *Dispatcher) forceStep(ctx context.Context, step throttle.Step) (throttle.Result, error) {
	ctx, cancel := context.WithTimeout(ctx, d.timeout)
	defer cancel()
	step.Epoch = d.epoch.Load()
	d.deferred.moveTo(&step)
	result, err := d.throttle.Step(ctx, step)
	full := throttle.IsFull(err) && len(step.Offers) > 0
	if full {
		result, err = d.stepWithoutOffers(ctx, step, err)
	}
	if err != nil {
		return result, err
	}
	d.raiseEpoch(result.Epoch)
	for _, batch := range result.Batches {
		d.workers.Granted(context.WithoutCancel(ctx), result.Epoch, batch)
	}
	if len(result.Expired) > 0 {
		d.workers.Expired(result.Expired)
	}
	if result.Wake > 0 {
		d.stepAlarm.Within(result.Wake)
	}
	if full {
		return result, errOffersRefused
	}
	return result, nil
}

// maxDeferred bounds the changes that pile up while the throttle is away.
const maxDeferred = 1 << 14

// deferred holds changes that are sent with the next step.
type deferred struct {
	mu   sync.Mutex
	step throttle.Step
}

// Defer has the receipts, bounces and releases of step applied within the given time.
func (d *Dispatcher) Defer(step throttle.Step, within time.Duration) {
	d.deferred.mu.Lock()
	if all := &d.deferred.step; len(all.Receipts)+len(all.Bounces)+len(all.Releases) < maxDeferred {
		mergeDeferred(all, &step)
	}
	d.deferred.mu.Unlock()
	d.stepAlarm.Within(within)
}

func (d *deferred) moveTo(step *throttle.Step) {
	d.mu.Lock()
	defer d.mu.Unlock()
	// The step's own releases stay last, as the last release says who gets standbys.
	step.Releases, d.step.Releases = append(d.step.Releases, step.Releases...), nil
	mergeDeferred(step, &d.step)
	d.step = throttle.Step{}
}

func mergeDeferred(to, from *throttle.Step) {
	to.Receipts = append(to.Receipts, from.Receipts...)
	to.Bounces = append(to.Bounces, from.Bounces...)
	to.Releases = append(to.Releases, from.Releases...)
}
