package dispatch

import (
	"cmp"
	"context"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/schema"
)

// limitsFreshFor is how long Limits uses its cached copy. That copy serves the checks outside the
// throttle.
const limitsFreshFor = 500 * time.Millisecond

// knownLimits is a cached copy of the limits, with the time when it was read.
type knownLimits struct {
	schema.Limits
	revision uint64
	at       time.Time
}

// SetLimits reads the limits, or changes them: first in JetStream, then in the throttle.
func (d *Dispatcher) SetLimits(ctx context.Context, request schema.LimitsRequest) (schema.Limits, error) {
	if err := request.Validate(); err != nil {
		return schema.Limits{}, err
	}
	var refusal error
	doc, err := d.controls.Update(ctx, controlKey, func(doc *store.Document[control]) (changed bool) {
		changed, refusal = doc.Value.Set(request)
		return changed
	})
	if err = cmp.Or(refusal, err); err != nil {
		return schema.Limits{}, err
	}
	d.noteLimits(doc, time.Now())
	d.announce(doc)
	if _, err := d.Step(ctx, throttle.Step{Limits: new(throttleLimits(doc))}); err != nil {
		// The next heartbeat also carries the limits, through any replica that can reach the throttle.
		d.log.Trouble("cannot call the roll", d.endpoint.CallRoll())
	}
	return doc.Value.InForce(), nil
}

// noteLimits caches the limits. It runs on every read of the control document, and so on every
// heartbeat. That is why it computes the limits only for a new revision.
func (d *Dispatcher) noteLimits(doc store.Document[control], at time.Time) {
	for known := d.knownLimits.Load(); known == nil || known.revision <= doc.Revision; known = d.knownLimits.Load() {
		next := &knownLimits{revision: doc.Revision, at: at}
		if known != nil && known.revision == doc.Revision {
			next.Limits = known.Limits
		} else {
			next.Limits = doc.Value.InForce()
		}
		if d.knownLimits.CompareAndSwap(known, next) {
			return
		}
	}
}

// Limits returns the limits in force. They may be up to limitsFreshFor old.
func (d *Dispatcher) Limits(ctx context.Context) (schema.Limits, error) {
	if known := d.knownLimits.Load(); known != nil && time.Since(known.at) < limitsFreshFor {
		return known.Limits, nil
	}
	return d.ReadLimits(ctx)
}

// LastLimits returns the limits as they were last read, which every heartbeat and
// submission sees to. It does no I/O.
func (d *Dispatcher) LastLimits() schema.Limits {
	if known := d.knownLimits.Load(); known != nil {
		return known.Limits
	}
	return schema.Limits{}
}

// ReadLimits returns the limits that are stored now.
func (d *Dispatcher) ReadLimits(ctx context.Context) (schema.Limits, error) {
	doc, err := d.readControl(ctx)
	return doc.Value.InForce(), err
}

// AddLimits reads the stored limits and adds them to step. It returns the stored epoch.
func (d *Dispatcher) AddLimits(ctx context.Context, step *throttle.Step) (epoch uint64, err error) {
	doc, err := d.readControl(ctx)
	if err == nil {
		step.Limits = new(throttleLimits(doc))
	}
	return doc.Value.Epoch, err
}
