package coordinator

import (
	"cmp"
	"context"
	"fmt"
	"reflect"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
)

// limitsFreshFor is how long the limits that were last read count as current, where
// the throttle does not judge.
const limitsFreshFor = 500 * time.Millisecond

// knownLimits are the limits in force at a moment.
type knownLimits struct {
	schema.Limits
	revision uint64
	at       time.Time
}

// limits reads the limits, or changes them: first in JetStream, then in the throttle.
func (c *Coordinator) limits(ctx context.Context, request schema.LimitsRequest) (schema.Limits, error) {
	if err := request.Validate(); err != nil {
		return schema.Limits{}, err
	}
	var refusal error
	doc, err := c.controls.Update(ctx, controlKey, func(doc *store.Document[control]) bool {
		before := doc.Value.Live
		if doc.Value.Live = overlay(before, request); len(doc.Value.Live.Types) > schema.MaxLimitedTypes {
			refusal = invalidRequest(fmt.Errorf("at most %d types can have limits; reset some", schema.MaxLimitedTypes))
		}
		return refusal == nil && !reflect.DeepEqual(before, doc.Value.Live)
	})
	if err = cmp.Or(refusal, err); err != nil {
		return schema.Limits{}, err
	}
	c.noteLimits(doc, time.Now())
	if _, err := c.stepThrottle(ctx, throttle.Step{Limits: new(limitsOf(doc))}); err != nil {
		// Each heartbeat brings them too, through any replica that reaches the throttle.
		c.log.trouble("cannot call the roll", c.nc.Publish(protocol.RollCallSubject(c.cfg.Namespace), nil))
	}
	return doc.Value.limits(), nil
}

// noteLimits takes each reading of the control document, and so each heartbeat. It
// works out the limits only for a new revision.
func (c *Coordinator) noteLimits(doc store.Document[control], at time.Time) {
	for known := c.knownLimits.Load(); known == nil || known.revision <= doc.Revision; known = c.knownLimits.Load() {
		next := &knownLimits{revision: doc.Revision, at: at}
		if known != nil && known.revision == doc.Revision {
			next.Limits = known.Limits
		} else {
			next.Limits = doc.Value.limits()
		}
		if c.knownLimits.CompareAndSwap(known, next) {
			return
		}
	}
}

// currentLimits returns the limits, as they were just now.
func (c *Coordinator) currentLimits(ctx context.Context) (schema.Limits, error) {
	if known := c.knownLimits.Load(); known != nil && time.Since(known.at) < limitsFreshFor {
		return known.Limits, nil
	}
	doc, err := c.readControl(ctx)
	return doc.Value.limits(), err
}

// overlay returns what is set after both base and request.
func overlay(base, request schema.LimitsRequest) (set schema.LimitsRequest) {
	if request.Reset {
		base.Global, base.Batch = nil, nil
	}
	set.Global, set.Batch = cmp.Or(request.Global, base.Global), cmp.Or(request.Batch, base.Batch)
	for _, types := range []map[string]schema.TypeLimitsRequest{base.Types, request.Types} {
		for typ := range types {
			if t := overlayType(base.Types[typ], request.Types[typ]); t != (schema.TypeLimitsRequest{}) {
				if set.Types == nil {
					set.Types = map[string]schema.TypeLimitsRequest{}
				}
				set.Types[typ] = t
			}
		}
	}
	return set
}

func overlayType(base, request schema.TypeLimitsRequest) schema.TypeLimitsRequest {
	paused := cmp.Or(request.Paused, base.Paused)
	if !valueOf(paused) {
		paused = nil
	}
	if request.Reset {
		base = schema.TypeLimitsRequest{}
	}
	return schema.TypeLimitsRequest{
		Running: cmp.Or(request.Running, base.Running), PerKey: cmp.Or(request.PerKey, base.PerKey),
		Rate: cmp.Or(request.Rate, base.Rate), Backlog: cmp.Or(request.Backlog, base.Backlog),
		Selection: cmp.Or(request.Selection, base.Selection), Paused: paused,
	}
}

func valueOf[T any](pointer *T) T { return *cmp.Or(pointer, new(T)) }

// limits returns the limits in force.
func (doc *control) limits() schema.Limits {
	set := overlay(doc.Defaults, doc.Live)
	limits := schema.Limits{Global: valueOf(set.Global), Batch: valueOf(set.Batch), Types: map[string]schema.TypeLimits{}}
	for typ, t := range set.Types {
		l := schema.TypeLimits{
			Running: valueOf(t.Running), PerKey: valueOf(t.PerKey), Rate: valueOf(t.Rate),
			Backlog: valueOf(t.Backlog), Selection: valueOf(t.Selection), Paused: valueOf(t.Paused),
		}
		if l != (schema.TypeLimits{}) {
			limits.Types[typ] = l
		}
	}
	return limits
}

var selections = map[schema.Selection]throttle.Selection{
	schema.SelectionLeastLoaded: throttle.LeastLoaded,
	schema.SelectionPack:        throttle.Pack,
}

// limitsOf returns the limits in force, for the throttle.
func limitsOf(doc store.Document[control]) throttle.Limits {
	l := doc.Value.limits()
	limits := throttle.Limits{Revision: doc.Revision, Running: l.Global, Batch: l.Batch, Types: map[string]throttle.TypeLimits{}}
	for typ, t := range l.Types {
		limits.Types[typ] = throttle.TypeLimits{
			Running: t.Running, PerKey: t.PerKey, Rate: t.Rate.Count, Per: t.Rate.Per, Paused: t.Paused, Selection: selections[t.Selection],
		}
	}
	return limits
}
