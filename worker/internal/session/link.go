package session

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
)

const (
	// assumedLease is the lease that the worker assumes until a reply gives the real one.
	assumedLease = 6 * time.Second
	// maxReplyWait is short, so that a dead coordinator costs little.
	maxReplyWait = 3 * time.Second
	// maxOpenRequests is how many Syncs back a late reply still counts.
	maxOpenRequests = 16

	firstRetry = 10 * time.Millisecond
	maxRetry   = time.Second
	// resyncPause spaces heartbeats while each of them is answered with Resync,
	// as happens for as long as Redis is away.
	resyncPause = 250 * time.Millisecond
	// quietFor keeps a coordinator's restart out of the log.
	quietFor = 2 * time.Second
)

var errNoReply = errors.New("no reply in time")

// A link is the state of the worker's exchange with the coordinators.
type link struct {
	seq   uint64
	lease time.Duration
	// open lists the Syncs without a reply. Only the awaited one keeps the next
	// from being sent, but a late reply to any is as good as a prompt one: a
	// coordinator that is merely slow must not cost the worker its lease.
	open    []*request
	awaited *request

	backoff      time.Duration
	retryAt      time.Time
	failingSince time.Time
	warned       bool
	everAnswered bool
}

// A request is what the machine remembers of a Sync.
type request struct {
	seq       uint64
	session   *session
	at        time.Time
	heartbeat *protocol.Heartbeat
	upTo      uint64 // the outbox's count of acked entries, once this is answered
	reporters []*Attempt
}

func (l *link) replyDue() time.Time {
	return l.awaited.at.Add(min(l.lease/beatsPerLease, maxReplyWait))
}

// syncDue returns when the next Sync is to be sent, or zero for never.
func (m *Machine) syncDue(now time.Time) time.Time {
	due := m.heartbeatDue()
	switch {
	case m.exit.failure != nil:
		return time.Time{}
	case m.link.awaited != nil:
		return m.link.replyDue()
	case len(m.outbox.entries) > 0 || m.readyToLeave():
		due = now
	case len(m.outbox.progress) > 0:
		due = earliest(due, latest(m.outbox.progressAt, now))
	}
	return latest(due, m.link.retryAt)
}

func (m *Machine) compose(now time.Time) *protocol.Sync {
	l, s := &m.link, m.session
	l.seq++
	sync := &protocol.Sync{Version: protocol.Version, Session: s.id, Worker: m.cfg.Worker, Seq: l.seq, Standby: m.wantsStandbys(now)}
	// A large outcome takes turns with the heartbeats that it does not fit beside.
	if m.readyToLeave() || reached(m.heartbeatDue(), now) && !m.outbox.crowdedOut {
		m.giveBackStandbys() // they would count as running if the heartbeat held them, and as lost if not
		sync.Heartbeat = m.heartbeat(now)
		s.lastBeat, s.beatAt = now, time.Time{}
		m.exit.leaving = sync.Heartbeat.Leaving
		if sync.Heartbeat.Idle {
			s.idleSeq = l.seq
		}
	}
	room := m.outbox.fill(sync, s)
	l.awaited = &request{
		seq: l.seq, session: s, at: now, heartbeat: sync.Heartbeat,
		upTo:      m.outbox.acked + uint64(len(sync.Outcomes)),
		reporters: m.outbox.fillProgress(sync, room, now),
	}
	l.open = append(l.open[max(len(l.open)-maxOpenRequests+1, 0):], l.awaited)
	return sync
}

// Answered handles the reply to the Sync numbered seq.
func (m *Machine) Answered(seq uint64, reply *protocol.SyncReply, now time.Time) {
	l := &m.link
	m.watchLease(now) // a lease that has run out stays lost
	i := slices.IndexFunc(l.open, func(r *request) bool { return r.seq == seq })
	switch {
	case i < 0:
		return
	case reply.Error != nil && reply.Error.Code != schema.CodeUnavailable && !l.everAnswered:
		m.Abort(fmt.Errorf("the coordinator refuses this worker: %w", reply.Error), now)
		return
	case reply.Error != nil:
		m.Failed(seq, reply.Error, now)
		return
	}
	sent := l.open[i]
	l.open = slices.Delete(l.open, i, i+1)
	if l.awaited == sent {
		l.awaited = nil
	}
	m.recovered()
	m.outbox.ack(sent.upTo)
	if reply.Resync {
		m.suspendStandbys()
	}
	switch {
	case reply.Resync && sent.heartbeat != nil:
		m.session.beatBy(now.Add(resyncPause))
	case reply.Resync:
		m.session.beatBy(now)
	}
	switch {
	case sent.heartbeat == nil:
	case sent.heartbeat.Leaving:
		m.exit.left = true
	case sent.session == m.session:
		m.renew(sent, reply, now)
	}
}

func (m *Machine) recovered() {
	l := &m.link
	if l.warned {
		m.cfg.Logger.Info("a coordinator answers again")
	}
	l.backoff, l.retryAt, l.failingSince = 0, time.Time{}, time.Time{}
	l.warned, l.everAnswered = false, true
}

// Failed says that the Sync numbered seq was not sent, or not carried out. Its
// content is sent again after a back-off.
func (m *Machine) Failed(seq uint64, cause error, now time.Time) {
	if l := &m.link; l.awaited != nil && l.awaited.seq == seq {
		l.backoff = min(max(2*l.backoff, firstRetry), maxRetry, l.lease/beatsPerLease)
		l.retryAt = now.Add(l.backoff)
		m.repeat(cause, now)
	}
}

func (m *Machine) watchReply(now time.Time) {
	if m.link.awaited != nil && reached(m.link.replyDue(), now) {
		m.repeat(errNoReply, now)
	}
}

// repeat stops waiting for the awaited Sync. Its outcomes are still in the outbox.
func (m *Machine) repeat(cause error, now time.Time) {
	l := &m.link
	sent := l.awaited
	l.awaited = nil
	// Batches sent in response to the Sync may be lost too. Only a heartbeat reveals that.
	m.session.beatBy(now)
	m.suspendStandbys()
	for _, a := range sent.reporters {
		m.Progressed(a, a.progress)
	}
	if m.exit.leaving {
		m.exit.leaveFailures++
	}
	l.failingSince = earliest(l.failingSince, now)
	if !l.warned && now.Sub(l.failingSince) >= quietFor {
		l.warned = true
		m.cfg.Logger.Warn("cannot sync with a coordinator; still trying", "error", cause)
	}
}
