package throttle

import (
	"slices"
	"time"

	"github.com/taskweir/taskweir/schema"
)

// An age is a queued ticket's place among all of its type.
type age struct {
	place  // in typeCounts.byAge
	ticket *ticket
}

func (a *age) before(other *age) bool { return a.ticket.before(other.ticket) }

// A holdClock adds up the time under each hold.
type holdClock struct {
	hold   Reason
	since  Stamp
	totals map[Reason]Stamp
}

func (c *holdClock) set(hold Reason, now Stamp) {
	if hold == c.hold {
		return
	}
	if c.hold != "" && now > c.since {
		if c.totals == nil {
			c.totals = map[Reason]Stamp{}
		}
		c.totals[c.hold] += now - c.since
	}
	c.hold, c.since = hold, now
}

func (c *holdClock) report(to *Stats, typ string, now Stamp) {
	for hold, total := range c.totals {
		to.HeldBack[TypeReason{typ, hold}] = time.Duration(total) * time.Microsecond
	}
	if c.hold != "" && now > c.since {
		to.HeldBack[TypeReason{typ, c.hold}] += time.Duration(now-c.since) * time.Microsecond
	}
}

func (s *state) globalHold() Reason {
	if !s.ready.empty() && headroom(s.cap, s.running) <= 0 {
		return schema.ReasonGlobalLimit
	}
	return ""
}

func (s *state) explain(name string, now Stamp) Reason {
	t := s.tickets[name]
	if t == nil || t.waiting == 0 || t.due != 0 {
		return ""
	}
	hold := s.typeHold(t.lane.counts, now)
	keyScopes := s.keyScopes(t.lane, t.key)
	blocker := slices.IndexFunc(keyScopes, func(c *scope) bool { return c.allowance(now) <= 0 })
	switch {
	case s.awaited > 0:
		return schema.ReasonRecovering
	case hold == schema.ReasonPaused || hold == schema.ReasonNoWorker:
		return hold
	case s.crewOf(t.lane).empty():
		return schema.ReasonLabels
	case blocker >= 0:
		return keyScopes[blocker].reason(now)
	case hold != "":
		return hold
	case headroom(s.cap, s.running) <= 0:
		return schema.ReasonGlobalLimit
	}
	return schema.ReasonBusy
}

func (s *state) stats(now Stamp) Stats {
	stats := newStats(s.epoch, s.watermark, s.awaited)
	s.heldBack.report(&stats, "", now)
	stats.setEnded("", s.ended)
	for name, k := range s.types {
		counts := TypeStats{Queued: k.queued + k.standby, Scheduled: k.scheduled, Running: k.running}
		for _, p := range k.fleets {
			counts.Workers += len(p.sessions)
		}
		if counts != (TypeStats{}) {
			stats.Types[name] = counts
		}
		if !k.byAge.empty() {
			stats.Oldest[name] = k.byAge.first().ticket.name
		}
		k.heldBack.report(&stats, name, now)
		stats.setEnded(name, k.ended)
	}
	return stats
}
