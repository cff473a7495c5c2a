package throttle

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/taskweir/taskweir/schema"
)

// A scope is a set of tasks that a rule can limit, such as a type, or a key within a type.
// It counts only what its rule limits, and exists while it counts something or has waiters.
type scope struct {
	place // in state.timers
	scopeID
	rule    *rule
	running int
	starts  []bucket
	timer   Stamp // when a rate lets its waiters go on
	waiters minHeap[*waiter]
	// crew is set if the scope stands for workers that are full.
	crew    *crew
	touched bool
}

// A scopeID names a scope, or one key within it.
type scopeID struct{ name, key string }

// A bucket counts the starts of a short span, under the time of the last.
type bucket struct {
	last  Stamp
	units int
}

func (c *scope) before(other *scope) bool {
	return cmp.Or(cmp.Compare(c.timer, other.timer), strings.Compare(c.name, other.name), strings.Compare(c.key, other.key)) < 0
}

var noRule = new(rule)

func (s *state) ruleOf(id scopeID) *rule {
	r := cmp.Or(s.rules[id.name], noRule)
	if id.key != "" {
		return cmp.Or(r.perKey, noRule)
	}
	return r
}

// scope returns a scope, which lasts only if the caller touches it.
func (s *state) scope(id scopeID) *scope {
	if c := s.scopes[id]; c != nil {
		return c
	}
	return &scope{scopeID: id, rule: s.ruleOf(id)}
}

// touch notes that a scope has changed, and may have opened.
func (s *state) touch(c *scope) {
	if !c.touched {
		c.touched, s.scopes[c.scopeID] = true, c
		s.touchedScopes = append(s.touchedScopes, c)
	}
}

func headroom(limit, used int) int {
	if limit <= 0 {
		return math.MaxInt
	}
	return limit - used
}

// quota is how many more units the scope's rate lets start now.
func (c *scope) quota(now Stamp) int {
	used := 0
	for _, b := range c.starts {
		if b.last+c.rule.period > now {
			used += b.units
		}
	}
	return headroom(c.rule.rate, used)
}

// allowance is how many more units may start now.
func (c *scope) allowance(now Stamp) int {
	if c.rule.paused {
		return 0
	}
	return min(headroom(c.rule.cap, c.running), c.quota(now))
}

// reason tells why nothing may start now, or returns "".
func (c *scope) reason(now Stamp) Reason {
	switch {
	case c.allowance(now) > 0:
		return ""
	case c.key != "":
		return schema.ReasonKeyLimit
	case c.rule.paused:
		return schema.ReasonPaused
	case headroom(c.rule.cap, c.running) <= 0:
		return schema.ReasonTypeLimit
	}
	return schema.ReasonRateLimit
}

func (s *state) noteStarts(c *scope, units int, at Stamp) {
	if c.rule.rate == 0 {
		return
	}
	width := max(c.rule.period/rateBuckets, 1)
	if n := len(c.starts); n > 0 && c.starts[n-1].last/width >= at/width {
		c.starts[n-1] = bucket{max(c.starts[n-1].last, at), c.starts[n-1].units + units}
	} else {
		c.starts = append(c.starts, bucket{at, units})
	}
	s.touch(c)
}

// settleScope sets the time at which a rate lets the scope's waiters go on, and deletes an unused scope.
func (s *state) settleScope(c *scope) {
	c.touched = false
	c.starts = slices.DeleteFunc(c.starts, func(b bucket) bool { return c.rule.rate == 0 || b.last+c.rule.period <= s.now })
	waits := !c.waiters.empty() && c.quota(s.now) <= 0
	if waits {
		c.timer = c.starts[0].last + c.rule.period
	}
	s.timers.set(c, waits)
	if c.running == 0 && len(c.starts) == 0 && c.waiters.empty() {
		delete(s.scopes, c.scopeID)
		delete(s.crewGates, c)
	}
}

// ringTimers touches the scopes whose rates allow more starts by now.
func (s *state) ringTimers() {
	for n := 0; n < maxMoves && !s.timers.empty() && s.timers.first().timer <= s.now; n++ {
		c := s.timers.first()
		s.timers.set(c, false)
		s.touch(c)
		s.touchTypeOf(c.scopeID)
	}
}

// setLimits replaces the limits, and counts the leases again under the new rules.
func (s *state) setLimits(limits Limits) {
	s.revision, s.cap, s.maxInBatch = limits.Revision, limits.Running, limits.Batch
	s.countLeases(-1)
	s.touchRuled()
	s.rules = limits.rules()
	for id, c := range s.scopes {
		c.rule = s.ruleOf(id)
	}
	s.touchRuled()
	s.countLeases(1)
}

func (s *state) touchRuled() {
	for name := range s.rules {
		s.touch(s.scope(scopeID{name: name}))
		s.touchTypeOf(scopeID{name: name})
	}
}

// countLeases counts all leases into the scopes that have caps, or out of them.
func (s *state) countLeases(sign int) {
	for _, w := range s.sortedSessions() {
		for _, b := range w.sortedBatches() {
			for _, l := range b.held() {
				s.countLeased(l.ticket, sign*l.members.count(), b.standby)
			}
		}
	}
}
