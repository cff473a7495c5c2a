package throttle

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/taskweir/taskweir/schema"
)

// An age is a queued ticket's place among all of its type.
type age struct {
	place  // in kind.byAge
	ticket *ticket
}

func (a *age) before(other *age) bool {
	return cmp.Or(cmp.Compare(a.ticket.order, other.ticket.order), strings.Compare(a.ticket.name, other.ticket.name)) < 0
}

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

// typeHold returns what keeps all tasks of a type from starting, or "".
func (k *kind) typeHold(now Stamp) Reason {
	switch {
	case k.limits.Paused:
		return schema.ReasonPaused
	case len(k.pools) == 0:
		return schema.ReasonNoWorker
	case headroom(k.limits.Running, k.running) <= 0:
		return schema.ReasonTypeLimit
	case k.quota(now) <= 0:
		return schema.ReasonRateLimit
	}
	return ""
}

// hold returns what keeps the queued tasks of a settled kind waiting.
func (k *kind) hold(now Stamp) Reason {
	switch {
	case k.queued == 0:
		return ""
	case slices.ContainsFunc(k.lanes, func(l *lane) bool { return l.position != 0 }):
		return schema.ReasonBusy
	case slices.ContainsFunc(k.lanes, func(l *lane) bool { return l.ready < l.queued }):
		return cmp.Or(k.typeHold(now), schema.ReasonKeyLimit)
	}
	return cmp.Or(k.typeHold(now), schema.ReasonLabels)
}

func (s *state) globalHold() Reason {
	if !s.ready.empty() && headroom(s.maxRunning, s.running) <= 0 {
		return schema.ReasonGlobalLimit
	}
	return ""
}

func (s *state) explain(name string, now Stamp) Reason {
	t := s.tickets[name]
	if t == nil || t.waiting == 0 || t.due != 0 {
		return ""
	}
	switch hold := t.kind.typeHold(now); {
	case s.awaited > 0:
		return schema.ReasonRecovering
	case hold == schema.ReasonPaused || hold == schema.ReasonNoWorker:
		return hold
	case !s.lane(t).hasWorkers():
		return schema.ReasonLabels
	case t.kind.keys[t.key].headroom() <= 0:
		return schema.ReasonKeyLimit
	case hold != "":
		return hold
	case headroom(s.maxRunning, s.running) <= 0:
		return schema.ReasonGlobalLimit
	}
	return schema.ReasonBusy
}

func (s *state) stats(now Stamp) Stats {
	stats := newStats(s.epoch, s.watermark, s.awaited)
	s.heldBack.report(&stats, "", now)
	stats.setEnded("", s.ended)
	for name, k := range s.kinds {
		counts := TypeStats{Queued: k.queued, Scheduled: k.scheduled, Running: k.running}
		for _, p := range k.pools {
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
