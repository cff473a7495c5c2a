package throttle

import "time"

// Limits are the throttles in force. Zero means no limit.
type Limits struct {
	// Revision orders sets of limits: an older one never replaces a newer one.
	Revision uint64
	Running  int
	Batch    int
	Types    map[string]TypeLimits
}

// TypeLimits are the throttles of one task type.
type TypeLimits struct {
	Running int
	// PerKey limits the running tasks of each key. Tasks without one are not counted.
	PerKey int
	// Rate limits the grants in any span of the length Per.
	Rate      int
	Per       time.Duration
	Paused    bool
	Selection Selection
}

// normal returns the one form of limits that mean the same as l.
func (l TypeLimits) normal() TypeLimits {
	l.Running, l.PerKey = max(l.Running, 0), max(l.PerKey, 0)
	if l.Per = l.Per.Truncate(time.Microsecond); l.Rate <= 0 || l.Per <= 0 {
		l.Rate, l.Per = 0, 0
	}
	return l
}

// A Selection chooses among sessions that are equally fit for a lane.
type Selection int

// The selections. Ties go to the session served longest ago.
const (
	RoundRobin  Selection = iota // spread the tasks evenly
	LeastLoaded                  // level the shares of their capacities in use
	Pack                         // fill the fullest first
)

// A rule limits one scope. Zero means no limit.
type rule struct {
	cap       int // units that run at once
	rate      int // units that start in any span of the period
	period    Stamp
	paused    bool
	selection Selection
	perKey    *rule // for each key within the scope
}

// typeScope returns the id of a type's scope. The first letter of an id tells what kind it is.
func typeScope(typ string) string { return "t" + typ }

// rules returns the rule of each scope that has one.
func (l *Limits) rules() map[string]*rule {
	rules := map[string]*rule{}
	for name, t := range l.Types {
		t = t.normal()
		if t == (TypeLimits{}) {
			continue
		}
		r := &rule{cap: t.Running, rate: t.Rate, period: Stamp(t.Per.Microseconds()), paused: t.Paused, selection: t.Selection}
		if t.PerKey > 0 {
			r.perKey = &rule{cap: t.PerKey}
		}
		rules[typeScope(name)] = r
	}
	return rules
}
