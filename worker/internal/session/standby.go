package session

import (
	"slices"
	"time"

	"github.com/taskweir/taskweir/internal/protocol"
)

const (
	// Standbys pay for handlers up to maxShort. Beside a slower one, the wait for a new task is small.
	maxShort = 50 * time.Millisecond
	// minStreak is how many short handlers in a row make a load that is worth standbys.
	minStreak = 32
	// maxStreakGap is the longest time between two handlers of a streak.
	maxStreakGap = time.Second
	// standbyLife bounds how long a standby keeps its task from other workers.
	standbyLife = 100 * time.Millisecond
	// lapsePause is how long the worker asks for no standbys after one has waited in vain.
	lapsePause = time.Second
)

// standbys are tasks without slots. One starts in the slot of a handler that has returned, and
// is named in that handler's outcome. The throttle thus never sees the slot free.
type standbys struct {
	held []*Attempt // in order of arrival

	streak     int
	returnedAt time.Time
	askAt      time.Time // the end of the pause after a lapse
	// suspendedAt is the last Sync before a doubt about what the throttle counts. It is
	// zero again when a later heartbeat has been answered.
	suspendedAt uint64
}

func (s *standbys) add(a *Attempt, now time.Time) {
	a.arrivedAt = now
	s.held = append(s.held, a)
}

func (s *standbys) noteReturn(a *Attempt, now time.Time) {
	switch {
	case a.Took > maxShort || a.Killable.Load():
		s.streak = 0
	case now.Sub(s.returnedAt) > maxStreakGap:
		s.streak = 1
	default:
		s.streak = min(s.streak+1, minStreak)
	}
	s.returnedAt = now
}

// lapseAt returns when the oldest standby has waited too long, or zero.
func (s *standbys) lapseAt() time.Time {
	if len(s.held) == 0 {
		return time.Time{}
	}
	return s.held[0].arrivedAt.Add(standbyLife)
}

func (m *Machine) wantsStandbys(now time.Time) bool {
	s := &m.standbys
	return s.streak >= minStreak && now.Sub(s.returnedAt) <= maxStreakGap && !now.Before(s.askAt) &&
		s.suspendedAt == 0 && !m.exit.draining
}

func (m *Machine) suspendStandbys() { m.standbys.suspendedAt = m.link.seq }

// watchStandbys gives the standbys back if they may not start, or if one has waited too long.
func (m *Machine) watchStandbys(now time.Time) {
	lapsed := reached(m.standbys.lapseAt(), now)
	if lapsed {
		m.standbys.askAt = now.Add(lapsePause)
	}
	if lapsed || m.standbys.suspendedAt > 0 {
		m.giveBackStandbys()
	}
}

func (m *Machine) giveBackStandbys() {
	for _, a := range m.standbys.held {
		m.release(a, protocol.Outcome{})
	}
	m.standbys.held = nil
}

// startStandbys appends the standbys that start now. A slot can be passed on only until its
// outcome is first sent: from then on, another task may have it.
func (m *Machine) startStandbys(starting []*Attempt, now time.Time) []*Attempt {
	s, unsent := &m.standbys, m.outbox.unsent()
	for i := 0; i < len(unsent) && len(s.held) > 0 && m.running+len(m.waiting) < m.cfg.Concurrency; i++ {
		e := &unsent[i]
		if e.vacancy == "" || e.session != m.session {
			continue
		}
		next := slices.IndexFunc(s.held, func(a *Attempt) bool { return a.Task.Type == e.vacancy })
		if next < 0 || s.held[next].number > m.flushed {
			continue
		}
		a := s.held[next]
		s.held = slices.Delete(s.held, next, next+1)
		e.passSlot(a)
		a.started, a.waited = true, now.Sub(a.arrivedAt)
		m.running++
		starting = append(starting, a)
	}
	return starting
}
