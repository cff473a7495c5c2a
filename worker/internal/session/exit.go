package session

import (
	"errors"
	"fmt"
	"time"
)

const (
	// StopGrace is how long an ending worker waits for handlers that it has told
	// to stop, and for their outcomes to be stored.
	StopGrace = 8 * time.Second
	// maxLeaveFailures is low, as a session that holds nothing ends by itself.
	maxLeaveFailures = 2
)

// exit is how far the worker has come in stopping.
type exit struct {
	draining bool
	stopAt   time.Time // when handlers are told to stop; zero once they are
	giveUpAt time.Time

	leaving       bool // a heartbeat has said so
	leaveFailures int  // how many of those have failed
	left          bool

	failure error // why no coordinator can be reached any more
	stuck   error // names the handler for which the worker ends
}

// Drain takes no more tasks, and ends the machine once its handlers have
// returned and their outcomes are stored.
func (m *Machine) Drain(now time.Time) {
	if m.exit.draining {
		return
	}
	m.exit.draining = true
	m.exit.stopAt = now.Add(m.cfg.DrainTimeout)
	m.exit.giveUpAt = m.exit.stopAt.Add(StopGrace)
	m.giveBackWaiting()
	m.HeartbeatBy(now)
}

// Abort stops the handlers and ends the machine without another Sync.
func (m *Machine) Abort(cause error, now time.Time) {
	switch {
	case m.readyToLeave():
		m.exit.left = true
	case m.exit.failure == nil:
		m.loseLease(cause.Error(), now)
		m.exit = exit{draining: true, giveUpAt: now.Add(StopGrace), failure: cause, stuck: m.exit.stuck}
		m.link.awaited = nil
	}
}

func (m *Machine) watchDrain(now time.Time) {
	if reached(m.exit.stopAt, now) {
		m.exit.stopAt = time.Time{}
		m.stopAll(ErrShutdown, now)
	}
}

func (m *Machine) readyToLeave() bool {
	return m.exit.draining && m.exit.failure == nil && m.holdsNothing()
}

func (m *Machine) ended(now time.Time) (done bool, err error) {
	e := &m.exit
	switch {
	case e.left || e.leaveFailures >= maxLeaveFailures:
		return true, e.stuck
	case e.stuck != nil && m.holdsOnlyStuck():
		return true, e.stuck // without leaving: the slots stay taken while the handlers may run
	case e.failure != nil && m.running == 0:
		return true, e.failure
	case !reached(e.giveUpAt, now):
		return false, nil
	}
	err = errors.Join(e.stuck, e.failure)
	if m.running > 0 {
		err = errors.Join(err, fmt.Errorf("handlers still running %v after they were told to stop: %d", StopGrace, m.running))
	}
	if n := len(m.outbox.entries); n > 0 {
		err = errors.Join(err, fmt.Errorf("outcomes that no coordinator took, so that their tasks may run again: %d", n))
	}
	return true, err
}
