package pool

import (
	"slices"
	"time"

	"github.com/taskweir/taskweir/worker/host"
)

const (
	// The wait after a failed set-up doubles from firstBackoff to maxBackoff.
	firstBackoff = 250 * time.Millisecond
	maxBackoff   = 30 * time.Second
	// maxSetupFailures is a bound, as any client can make up environments.
	maxSetupFailures = 1024
)

// A setupFailure is the latest failed set-up of a key. A successful set-up clears it.
type setupFailure struct {
	err     error
	backoff time.Duration
	until   time.Time
}

func (m *Machine) setBack(key Key, err error, now time.Time) {
	s := m.setupFailures[key]
	s.err = err
	if !now.Before(s.until) { // hosts that fail together count once
		s.backoff = min(max(2*s.backoff, firstBackoff), maxBackoff)
		s.until = now.Add(s.backoff)
	}
	if len(m.setupFailures) == maxSetupFailures {
		clear(m.setupFailures)
	}
	m.setupFailures[key] = s
}

// assign gives requests the idle hosts of their keys.
func (m *Machine) assign() {
	m.waiting = slices.DeleteFunc(m.waiting, func(r *Request) bool {
		var best *Host
		for _, h := range m.hosts {
			// Take the host used last, so that spare hosts stay idle and can be recycled.
			if h.state == idle && h.Key == r.Key && !h.inDoubtFor(r) && (best == nil || h.idleSince.After(best.idleSince)) {
				best = h
			}
		}
		if best != nil {
			best.state, r.Host = busy, best
			m.actions.Answered = append(m.actions.Answered, r)
		}
		return best != nil
	})
}

// provide makes sure that a host is starting for each request that still waits.
func (m *Machine) provide(now time.Time) {
	if len(m.waiting) == 0 {
		return
	}
	wanted, coming, trying, leaving := map[Key]bool{}, map[Key]int{}, map[Key]bool{}, 0
	for _, r := range m.waiting {
		wanted[r.Key] = true
	}
	for _, h := range m.hosts {
		switch h.state {
		case starting:
			trying[h.Key] = true
			coming[h.Key]++
		case idle: // it is in doubt, if any request for its key still waits
			coming[h.Key]++
		case retiring:
			leaving++
		default:
		}
	}
	m.waiting = slices.DeleteFunc(m.waiting, func(r *Request) (refused bool) {
		switch s, failing := m.setupFailures[r.Key]; {
		case coming[r.Key] > 0:
			coming[r.Key]--
		case failing && (now.Before(s.until) || trying[r.Key]): // one host at a time tries again
			m.refuse(r, s.err, max(s.until.Sub(now), s.backoff/2))
			return true
		case len(m.hosts) < m.slots:
			trying[r.Key] = true
			m.start(r, now)
		case leaving > 0:
			leaving--
		default:
			m.makeRoom(wanted)
		}
		return false
	})
}

func (m *Machine) start(r *Request, now time.Time) {
	h := &Host{Key: r.Key, rules: r.Rules, started: now, timeOfDay: nextTimeOfDay(r.Rules.At, now)}
	m.hosts = append(m.hosts, h)
	m.actions.Start = append(m.actions.Start, h)
}

// makeRoom retires the host that has been idle longest, of those that nobody wants.
// Failing that, it gives up a set-up that nobody waits for.
func (m *Machine) makeRoom(wanted map[Key]bool) {
	var oldest *Host
	for _, h := range m.hosts {
		if h.state == idle && !wanted[h.Key] && (oldest == nil || h.idleSince.Before(oldest.idleSince)) {
			oldest = h
		}
	}
	if i := slices.IndexFunc(m.hosts, func(h *Host) bool { return h.state == starting && !wanted[h.Key] }); oldest == nil && i >= 0 {
		oldest = m.hosts[i]
	}
	if oldest != nil {
		m.retire(oldest, host.CauseRoom)
	}
}

func (m *Machine) refuse(r *Request, err error, delay time.Duration) {
	r.Err, r.Delay = err, delay
	m.actions.Answered = append(m.actions.Answered, r)
}
