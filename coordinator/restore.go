package coordinator

import (
	"context"
	"errors"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/protocol"
)

const (
	// restorePause spaces the tries to reach a throttle that is away.
	restorePause = 250 * time.Millisecond
	// rebuildPause spaces the looks at a throttle that another replica rebuilds.
	rebuildPause = 20 * time.Millisecond
)

// impair stops the use of a throttle that has failed, until it is restored.
func (c *Coordinator) impair(cause error) {
	if !c.impaired.Swap(true) {
		c.log.trouble("no task starts until the throttle is restored", cause)
	}
	c.restoreAlarm.within(0)
}

func (c *Coordinator) runRestore(ctx context.Context) {
	for c.restoreAlarm.wait(ctx) {
		if !c.impaired.Load() {
			continue
		}
		if err := c.restore(ctx); err != nil {
			c.log.trouble("cannot restore the throttle yet", err)
			c.restoreAlarm.within(restorePause)
			continue
		}
		c.log.Info("the throttle is restored", "epoch", c.epoch.Load())
	}
}

// restore gets the throttle working, by a rebuild if need be, and then makes up
// for the steps that were lost: the workers state their leases again, and the
// sweep repeats the offers.
func (c *Coordinator) restore(ctx context.Context) error {
	for {
		err := c.probe(ctx)
		if err == nil {
			break
		}
		if !errors.Is(err, throttle.ErrStale) {
			return err
		}
		if err := c.rebuildIfFirst(ctx); err != nil {
			return err
		}
	}
	c.impaired.Store(false)
	c.sweepAlarm.within(0)
	return c.nc.Publish(protocol.RollCallSubject(c.cfg.Namespace), nil)
}

// probe brings the throttle the current limits, whether or not it is impaired.
func (c *Coordinator) probe(ctx context.Context) error {
	doc, err := c.readControl(ctx)
	if err == nil {
		_, err = c.forceStep(ctx, throttle.Step{Limits: new(limitsOf(doc))})
	}
	return err
}

// rebuildIfFirst rebuilds a stale throttle, unless another replica is at it or
// has done it. A second rebuild would be safe, but would start the wait anew.
func (c *Coordinator) rebuildIfFirst(ctx context.Context) error {
	mine, err := c.claimDuty(ctx, "rebuild", dutyTTL)
	if err != nil {
		return err
	}
	if !mine {
		pause(ctx, rebuildPause)
		return ctx.Err()
	}
	defer c.giveUpDuty(ctx, "rebuild")
	if err := c.probe(ctx); !errors.Is(err, throttle.ErrStale) {
		return err
	}
	if err := c.yieldToNewest(ctx); err != nil {
		return err
	}
	return c.rebuild(ctx)
}

// rebuild starts a new epoch with an empty throttle.
//
// It raises the epoch and then reads the roster, while a heartbeat writes the
// roster and then reads the epoch. So every worker is either awaited, or told of
// the new epoch before it starts a task.
func (c *Coordinator) rebuild(ctx context.Context) error {
	fence, err := c.store.Fence(ctx)
	if err != nil {
		return err
	}
	var amnesia bool
	doc, err := c.controls.Update(ctx, controlKey, func(doc *store.Document[control]) bool {
		amnesia = doc.Value.Epoch != 0
		// The time keeps epochs rising even if JetStream has lost the last ones.
		doc.Value.Epoch = max(doc.Value.Epoch+1, c.epoch.Load()+1, uint64(c.store.Now().UTC().UnixMilli()))
		doc.Value.RebuildTo = fence
		return true
	})
	if err != nil {
		return err
	}
	c.raiseEpoch(doc.Value.Epoch)
	sessions, err := c.roster.List(ctx)
	if err != nil {
		return err
	}
	reset := throttle.Reset{Epoch: doc.Value.Epoch, Limits: limitsOf(doc), StateLost: amnesia}
	for _, s := range sessions {
		// Those that have expired are listed too, so that the reaper removes them.
		if left := c.leaseLeft(s); !s.Value.Idle || left <= 0 {
			reset.Awaited = append(reset.Awaited, throttle.Extension{Session: s.Key, For: max(left, 0)})
		}
	}
	c.log.Debug("rebuilding the throttle", "epoch", reset.Epoch, "awaited_workers", len(reset.Awaited))
	bounded, cancel := context.WithTimeout(ctx, c.throttlePatience())
	defer cancel()
	if err := c.throttle.Reset(bounded, reset); err != nil {
		return err
	}
	return c.forgetLeavers(ctx, reset.Awaited)
}

// forgetLeavers stops the wait for sessions that left during the rebuild, when
// the throttle could not be told.
func (c *Coordinator) forgetLeavers(ctx context.Context, awaited []throttle.Extension) error {
	sessions, err := c.roster.List(ctx)
	if err != nil {
		return err
	}
	var step throttle.Step
	for _, a := range awaited {
		if !listed(sessions, a.Session) {
			step.Removals = append(step.Removals, a.Session)
		}
	}
	_, err = c.forceStep(ctx, step)
	return err
}
