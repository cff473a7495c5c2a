package session

import (
	"time"

	"github.com/taskweir/taskweir/internal/protocol"
)

const (
	// floorDelay is how long a batch gets to arrive once a reply has told of it.
	floorDelay = time.Second
	// idleAfter is how long a worker holds nothing before it marks itself idle.
	// Clearing the idle flag costs the next task a round trip.
	idleAfter = 5 * time.Second
	// maxBusyInterval bounds how long a lost batch or stop goes unnoticed.
	maxBusyInterval = 2 * time.Second
	// warmDelay is how long a change in the warm hosts waits, so that changes share a heartbeat.
	warmDelay = 200 * time.Millisecond
	// beatsPerLease lets several heartbeats in a row fail at no cost.
	beatsPerLease = 6
	// marginsPerLease gives handlers the last tenth of a lease to stop in.
	marginsPerLease = 10
)

// A session lasts as long as heartbeats renew its lease.
type session struct {
	id    string
	epoch uint64
	// deadline is when handlers must be told to stop. It is zero until a
	// heartbeat is answered.
	deadline time.Time
	lastBeat time.Time
	beatAt   time.Time // when an extra heartbeat is due, or zero
	busyAt   time.Time // when the worker last held anything

	// idleSeq is the last Sync that marked the session idle. Nothing starts
	// until it is zero again.
	idleSeq uint64

	// The floor rises to issued at floorAt.
	floor, issued int64
	floorAt       time.Time
	newestStamp   int64
	// lateness replaces floorDelay while batches are seen to need longer.
	// lateStamp is the floor when it last grew: batches up to it say nothing new.
	lateness  time.Duration
	lateStamp int64
}

func (m *Machine) openSession(now time.Time) {
	m.session = &session{id: m.cfg.NewID(), beatAt: now, busyAt: now}
}

func (s *session) beatBy(t time.Time) { s.beatAt = earliest(s.beatAt, t) }

// HeartbeatBy asks for a heartbeat no later than t, because a coordinator or
// the connection has come back.
func (m *Machine) HeartbeatBy(t time.Time) {
	m.session.beatBy(t)
	if t.Before(m.link.retryAt) {
		m.link.retryAt = t
	}
}

func (m *Machine) heartbeatDue() time.Time {
	interval := m.link.lease / beatsPerLease
	if m.session.idleSeq == 0 {
		interval = min(interval, maxBusyInterval)
	}
	if m.session.lastBeat.IsZero() {
		return m.session.beatAt
	}
	return earliest(m.session.beatAt, m.session.lastBeat.Add(interval))
}

// heartbeat states what the worker holds, but for the outcomes in the outbox.
func (m *Machine) heartbeat(now time.Time) *protocol.Heartbeat {
	s := m.session
	beat := &protocol.Heartbeat{
		Epoch: s.epoch, Types: m.types, Steps: m.cfg.Steps, Labels: m.cfg.Labels, Priority: m.cfg.Priority, Capacity: m.cfg.Concurrency, Floor: s.floor,
		Warm: m.warm, Stuck: m.stuckInSession(),
	}
	for lease, a := range m.attempts {
		if a.session == s {
			beat.Holding = append(beat.Holding, lease)
		} else {
			beat.Capacity-- // a handler that outlives its session still takes room
		}
	}
	if m.exit.draining {
		beat.Capacity, beat.Leaving = 0, m.holdsNothing()
	} else {
		beat.Idle = m.holdsNothing() && s.epoch > 0 && now.Sub(s.busyAt) >= idleAfter
	}
	return beat
}

// renew handles the answer to a heartbeat of the current session.
func (m *Machine) renew(sent *request, reply *protocol.SyncReply, now time.Time) {
	s := m.session
	if reply.Expired {
		m.loseLease("a coordinator ended the session", now)
		return
	}
	if reply.LeaseMillis > 0 {
		m.link.lease = time.Duration(reply.LeaseMillis) * time.Millisecond
		s.deadline = latest(s.deadline, sent.at.Add(m.link.lease-m.link.lease/marginsPerLease))
	}
	switch {
	case reply.Epoch > s.epoch:
		m.adopt(reply.Epoch, now)
	case reply.Epoch == s.epoch && sent.heartbeat.Epoch == s.epoch:
		if sent.seq > s.idleSeq {
			s.idleSeq = 0
		}
		if sent.seq > m.standbys.suspendedAt {
			m.standbys.suspendedAt = 0
		}
		if reply.Issued > s.floor && s.floorAt.IsZero() {
			s.issued, s.floorAt = reply.Issued, now.Add(max(floorDelay, s.lateness))
		}
	}
	m.cancel(reply.Stop, now)
}

func (m *Machine) adopt(epoch uint64, now time.Time) {
	s := m.session
	s.epoch = epoch
	s.floor, s.floorAt, s.newestStamp, s.lateStamp = 0, time.Time{}, 0, 0
	s.beatBy(now)
	m.giveBackStandbys() // the new epoch does not know them
	if s.idleSeq == 0 {
		return
	}
	// The new epoch did not wait for an idle worker, so others may have these
	// tasks by now. Even an outcome that gave them back would undo their work.
	for _, a := range m.waiting {
		delete(m.attempts, a.Task.Lease)
	}
	m.waiting = nil
}

// noteLate handles a batch that came after the floor had passed it. The batch was
// slow, not lost. The next may be as slow, so it gets twice the time.
func (s *session) noteLate(stamp int64, lease time.Duration) {
	if stamp > s.lateStamp {
		s.lateness, s.lateStamp = min(2*max(floorDelay, s.lateness), lease), s.floor
	}
}

func (s *session) raiseFloor(now time.Time) {
	if !reached(s.floorAt, now) {
		return
	}
	s.floor, s.floorAt = s.issued, time.Time{}
	if s.newestStamp < s.floor {
		s.beatBy(now) // a batch is lost, and only a heartbeat frees its tasks
	}
}

func (m *Machine) watchLease(now time.Time) {
	if reached(m.session.deadline, now) {
		m.loseLease("no heartbeat was answered in time", now)
	}
}

func (m *Machine) loseLease(why string, now time.Time) {
	if len(m.attempts) > 0 {
		m.cfg.Logger.Warn("lost the lease; stopping the handlers", "cause", why, "handlers", m.running)
	}
	// An empty outcome of an ended session changes nothing, so its reaper would charge the standbys an attempt.
	m.waiting, m.standbys.held = append(m.waiting, m.standbys.held...), nil
	m.giveBackWaiting()
	m.stopAll(ErrLeaseLost, now)
	clear(m.outbox.progress)
	m.openSession(now)
}
