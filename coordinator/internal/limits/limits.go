// Package limits computes, without I/O, which limits are in force. It converts them for the
// throttle, and explains them to the owner of a waiting task.
//
// A limit is declared in schema.TypeLimits, gets its default from coordinator.Config, is resolved
// here, and is enforced in package throttle. Only the backlog limit is enforced in package intake.
package limits

import (
	"cmp"
	"fmt"
	"reflect"

	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/schema"
)

// Settings are the stored limits of a namespace.
type Settings struct {
	// Defaults holds the limits of the replica that started last. Live holds the limits that requests
	// have set. Live overrides Defaults.
	Defaults schema.LimitsRequest `json:"defaults"`
	Live     schema.LimitsRequest `json:"live"`
}

// Set applies a request, and reports whether that changed anything.
func (s *Settings) Set(request schema.LimitsRequest) (changed bool, err error) {
	before := s.Live
	if s.Live = overlay(before, request); len(s.Live.Types) > schema.MaxLimitedTypes {
		return false, schema.Errorf(schema.CodeInvalidRequest, "at most %d types can have limits; reset some", schema.MaxLimitedTypes)
	}
	return !reflect.DeepEqual(before, s.Live), nil
}

// overlay returns base with request applied on top of it.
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

// InForce returns the defaults with the live limits applied on top of them.
func (s *Settings) InForce() schema.Limits {
	set := overlay(s.Defaults, s.Live)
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

// ForThrottle returns the limits in force in the throttle's form. revision is that of the stored settings.
func (s *Settings) ForThrottle(revision uint64) throttle.Limits {
	l := s.InForce()
	limits := throttle.Limits{Revision: revision, Running: l.Global, Batch: l.Batch, Types: map[string]throttle.TypeLimits{}}
	for typ, t := range l.Types {
		limits.Types[typ] = throttle.TypeLimits{
			Running: t.Running, PerKey: t.PerKey, Rate: t.Rate.Count, Per: t.Rate.Per, Paused: t.Paused, Selection: selections[t.Selection],
		}
	}
	return limits
}

// Explain says how the limit named by code keeps a task of a type and a key from running. It returns ""
// if the code is not that of a limit.
func Explain(code schema.ReasonCode, limits schema.Limits, typ, key string) string {
	switch own := limits.Types[typ]; code {
	case schema.ReasonPaused:
		return fmt.Sprintf("type %q is paused", typ)
	case schema.ReasonKeyLimit:
		return fmt.Sprintf("key %q is at its limit of %d running tasks of type %q", key, own.PerKey, typ)
	case schema.ReasonTypeLimit:
		return fmt.Sprintf("type %q is at its limit of %d running tasks", typ, own.Running)
	case schema.ReasonRateLimit:
		return fmt.Sprintf("type %q is at its rate of %v", typ, own.Rate)
	case schema.ReasonGlobalLimit:
		return fmt.Sprintf("the global limit of %d running tasks is reached", limits.Global)
	default:
		return ""
	}
}
