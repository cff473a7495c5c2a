package dispatch

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/roster"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/loop"
)

const (
	// restorePause is the time between tries to reach an unavailable throttle.
	restorePause = 250 * time.Millisecond
	// refusalPause takes its place while Redis answers, but refuses.
	refusalPause = time.Second
	// rebuildPause is the time between checks while another replica rebuilds the throttle.
	rebuildPause = 20 * time.Millisecond
)

// fail marks the throttle as unavailable, and starts a restore.
func (d *Dispatcher) fail(cause error) {
	if errors.Is(cause, throttle.ErrStale) {
		cause = &loop.Cause{Code: "redis_damaged", Message: "Redis may have lost data", Err: cause}
	}
	if !d.unavailable.Swap(true) {
		d.log.Report(loop.Throttle, cause)
	}
	d.restoreAlarm.Within(0)
}

// EndEpoch starts a rebuild of the throttle. Call it when the throttle's state in that epoch is wrong.
func (d *Dispatcher) EndEpoch(epoch uint64, cause error) {
	d.raiseEpoch(epoch + 1)
	d.fail(cause)
}

func (d *Dispatcher) runRestore(ctx context.Context) {
	var notBefore time.Time
	for d.restoreAlarm.Wait(ctx) {
		if !d.unavailable.Load() {
			continue
		}
		// A fault that comes back at once must not cause a stream of epochs and roll calls.
		loop.Sleep(ctx, time.Until(notBefore))
		err := d.restore(ctx)
		d.log.Report(loop.Throttle, err)
		notBefore = time.Now().Add(restorePause)
		if throttle.IsRefusal(err) {
			notBefore = time.Now().Add(refusalPause)
		}
		if err != nil {
			d.restoreAlarm.Within(0)
		}
	}
}

// restore makes the throttle work again, and rebuilds it if it is stale. Then it recovers the lost
// steps: the workers report their leases again, and the sweep repeats the offers.
func (d *Dispatcher) restore(ctx context.Context) error {
	for {
		format, err := d.store.ReadFormat(ctx)
		if err != nil {
			return err
		}
		d.useFormat(format)
		err = d.sendLimits(ctx)
		if err == nil {
			break
		}
		if !errors.Is(err, throttle.ErrStale) {
			return err
		}
		if err := d.rebuildIfFirst(ctx); err != nil {
			return err
		}
	}
	d.unavailable.Store(false)
	d.restored()
	return d.endpoint.CallRoll()
}

// sendLimits sends the current limits to the throttle, even if it is marked as unavailable.
func (d *Dispatcher) sendLimits(ctx context.Context) error {
	doc, err := d.readControl(ctx)
	if err == nil {
		_, err = d.forceStep(ctx, throttle.Step{Limits: new(throttleLimits(doc))})
	}
	return err
}

// rebuildIfFirst rebuilds a stale throttle, unless another replica is doing so or has done so. A
// second rebuild would be safe, but would restart the wait for the workers.
func (d *Dispatcher) rebuildIfFirst(ctx context.Context) error {
	mine, err := d.lock(ctx, "rebuild", lockTTL)
	if err != nil {
		return err
	}
	if !mine {
		loop.Sleep(ctx, rebuildPause)
		return ctx.Err()
	}
	defer d.Unlock(ctx, "rebuild")
	if err := d.sendLimits(ctx); !errors.Is(err, throttle.ErrStale) {
		return err
	}
	if err := d.yieldToNewest(ctx); err != nil {
		return err
	}
	return d.rebuild(ctx)
}

// rebuild starts a new epoch with an empty throttle.
//
// A rebuild raises the epoch and then reads the roster. A heartbeat writes the roster and then
// reads the epoch. So for every worker, either the rebuild waits for it, or the worker learns the
// new epoch before it starts a task.
func (d *Dispatcher) rebuild(ctx context.Context) error {
	fence, err := d.store.Fence(ctx)
	if err != nil {
		return err
	}
	var stateLost bool
	doc, err := d.controls.Update(ctx, controlKey, func(doc *store.Document[control]) bool {
		if !doc.Value.enrolled() {
			return false
		}
		stateLost = doc.Value.Epoch != 0
		// The time keeps epochs rising even if JetStream has lost the last ones.
		doc.Value.Epoch = max(doc.Value.Epoch+1, d.epoch.Load()+1, uint64(d.store.Now().UTC().UnixMilli()))
		doc.Value.RebuildTo = fence
		others := slices.DeleteFunc(doc.Value.Replicas, func(id string) bool { return id == d.endpoint.ID })
		doc.Value.Replicas = slices.Insert(others, 0, d.endpoint.ID) // so that yieldToNewest asks a replica that runs
		return true
	})
	if err != nil {
		return err
	}
	if !doc.Value.enrolled() { // the limits are lost with it, so the caller must try again once they are back
		return d.Reconcile(ctx, false)
	}
	d.raiseEpoch(doc.Value.Epoch)
	sessions, err := d.roster.List(ctx)
	if err != nil {
		return err
	}
	reset := throttle.Reset{Epoch: doc.Value.Epoch, Limits: throttleLimits(doc), StateLost: stateLost}
	for _, s := range sessions {
		// Expired sessions are listed too, so that the reaper removes them.
		if left := d.roster.LeaseLeft(s); !s.Value.Idle || left <= 0 {
			reset.Awaited = append(reset.Awaited, throttle.Extension{Session: s.Key, For: max(left, 0)})
		}
	}
	d.log.Debug("rebuilding the throttle", "epoch", reset.Epoch, "awaited_workers", len(reset.Awaited))
	bounded, cancel := context.WithTimeout(ctx, d.timeout)
	defer cancel()
	if err := d.throttle.Reset(bounded, reset); err != nil {
		return err
	}
	return d.removeLeftSessions(ctx, reset.Awaited)
}

// removeLeftSessions stops the throttle from waiting for sessions that left during the rebuild. The
// throttle could not be told when they left.
func (d *Dispatcher) removeLeftSessions(ctx context.Context, awaited []throttle.Extension) error {
	sessions, err := d.roster.List(ctx)
	if err != nil {
		return err
	}
	var step throttle.Step
	for _, a := range awaited {
		if !roster.Contains(sessions, a.Session) {
			step.Removals = append(step.Removals, a.Session)
		}
	}
	_, err = d.forceStep(ctx, step)
	return err
}
