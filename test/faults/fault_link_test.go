//go:build unix

package faults

import "github.com/taskweir/taskweir/internal/testbed"

func init() {
	for _, l := range []struct {
		name string
		part part
		of   func(s *system, victim int) link
	}{
		{"coordinator to NATS", partCoordinators, func(s *system, victim int) link { return pick(s.coordinators, victim).nats }},
		{"coordinator to Redis", partRedis, func(s *system, victim int) link { return link{pick(s.redisLinks, victim)} }},
		{"worker to NATS", partWorkers, func(s *system, victim int) link { return pick(s.workers, victim).nats }},
		{"client to NATS", partWorkers, func(s *system, _ int) link { return s.clientLink }},
	} {
		add := func(how string, breakLink func(link) func()) {
			addFaults(fault{l.name + ": " + how, l.part, 2 * lease, func(s *system, victim int) func() { return breakLink(l.of(s, victim)) }})
		}
		add("cut", cut)
		add("requests held up", stall(testbed.ToServer))
		add("replies lost", loseReplies)
	}
}

func (l link) each(do func(*testbed.Proxy)) {
	for _, proxy := range l {
		do(proxy)
	}
}

func (l link) restore() { l.each((*testbed.Proxy).Restore) }

func cut(l link) (heal func()) {
	l.each((*testbed.Proxy).Cut)
	return l.restore
}

// stall breaks a link one way. What was held up arrives in the end, long out of date.
func stall(d testbed.Direction) func(link) (heal func()) {
	return func(l link) func() {
		l.each(func(p *testbed.Proxy) { p.Stall(d) })
		return l.restore
	}
}

// loseReplies lets requests take effect, but drops their replies.
func loseReplies(l link) (heal func()) {
	stall(testbed.ToClient)(l)
	return func() { cut(l)() }
}
