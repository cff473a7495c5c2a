// Package pool decides which host runs a task, and when hosts start and end. It
// has no clock, goroutine or process: its owner tells it what happened, and asks
// [Machine.Next] what to do.
package pool

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/worker/host"
)

// ErrClosed refuses the requests to a closed pool.
var ErrClosed = errors.New("the worker is stopping its hosts")

// A Key names the tasks that one host can run.
type Key = protocol.Warm

// A Machine is the state of a worker's hosts. It is not safe for concurrent use.
type Machine struct {
	slots   int
	hosts   []*Host    // one to a slot, from its start until its process is gone
	waiting []*Request // in order of arrival
	closed  bool

	setupFailures map[Key]setupFailure
	inquiry       inquiry
	actions       Actions // not yet handed to the owner
}

type state int

const (
	starting state = iota
	idle
	busy
	retiring
)

// A Host is a process, from before its set-up until after its teardown.
type Host struct {
	Key Key
	// Cause is why the host is to end. It retires once it is not busy.
	Cause host.Cause

	rules     host.Rules
	state     state
	started   time.Time
	timeOfDay time.Time // the first of the rules' times after its start, or zero
	idleSince time.Time
	tasks     int

	// These hold the number of the latest inquiry at the time: when the host last
	// served each job, when it last became idle, and when its jobs were last checked.
	jobs             map[string]int
	rested, verified int
}

// A Request is a task that needs a host.
type Request struct {
	Key   Key
	Job   string
	Rules host.Rules

	// The answer is a Host, which is busy until it is released, or else an Err and how
	// long to wait before a retry.
	Host  *Host
	Err   error
	Delay time.Duration

	arrived int // the number of the latest inquiry at the time
}

// Actions are what the owner must do now.
type Actions struct {
	// Start lists hosts to set up. Each must lead to a call of Ready or of Exited.
	Start []*Host
	// Retire lists hosts to tear down. Each must lead to a call of Exited.
	Retire   []*Host
	Answered []*Request
	// Ask lists subjects to ask a coordinator about, and then to call Learned.
	Ask []Subject
	// Wake is when to call Next again if nothing happens before, or zero.
	Wake time.Time
}

// New returns a pool without hosts that has room for slots of them.
func New(slots int) *Machine { return &Machine{slots: slots, setupFailures: map[Key]setupFailure{}} }

// Request asks for a host.
func (m *Machine) Request(r *Request) {
	r.arrived = m.inquiry.number
	m.waiting = append(m.waiting, r)
}

// Withdraw takes a request back, and frees its host if it has been given one.
func (m *Machine) Withdraw(r *Request) {
	m.waiting = slices.DeleteFunc(m.waiting, func(other *Request) bool { return other == r })
	if r.Host != nil && r.Host.state == busy {
		r.Host.state = idle
	}
}

// Ready says that a host has finished its set-up.
func (m *Machine) Ready(h *Host, now time.Time) {
	delete(m.setupFailures, h.Key)
	if h.state == starting {
		m.rest(h, now)
	}
}

// Served says that the task of a request has ended, and frees its host.
func (m *Machine) Served(r *Request, failed bool, now time.Time) {
	h := r.Host
	h.tasks++
	h.noteJob(r.Job, m.inquiry.number)
	if failed && !h.rules.KeepAfterFailure {
		h.RetireWhenIdle(host.CauseTaskFailed)
	}
	if h.state == busy {
		m.rest(h, now)
	}
}

func (m *Machine) rest(h *Host, now time.Time) {
	h.state, h.idleSince, h.rested = idle, now, m.inquiry.number
}

// Exited says that a host's process is gone, and err why if nobody asked for it.
func (m *Machine) Exited(h *Host, err error, now time.Time) {
	// One that dies unused counts as a failed set-up, or it would restart without pause.
	if h.state == starting || h.state == idle && h.tasks == 0 {
		h.RetireWhenIdle(host.CauseSetupFailed)
		m.setBack(h.Key, err, now)
	}
	h.RetireWhenIdle(host.CauseCrashed)
	h.state = retiring
	m.hosts = slices.DeleteFunc(m.hosts, func(other *Host) bool { return other == h })
}

// Close retires every host, and refuses every request from now on.
func (m *Machine) Close() { m.closed = true }

// Next returns what there is to do. Call it after every other method.
func (m *Machine) Next(now time.Time) Actions {
	if m.closed {
		m.shutDown()
	}
	// A new host gets a task before the rules apply, or strict ones would let none run.
	m.recycle(now, func(h *Host) bool { return h.tasks > 0 })
	m.assign()
	m.recycle(now, func(*Host) bool { return true })
	m.provide(now)
	m.inquire(now)

	actions := m.actions
	m.actions = Actions{}
	return actions
}

func (m *Machine) shutDown() {
	for _, h := range m.hosts {
		if h.state != retiring {
			m.retire(h, host.CauseShutdown)
		}
	}
	for _, r := range m.waiting {
		m.refuse(r, ErrClosed, 0)
	}
	m.waiting = nil
}

// Warm returns the keys of the hosts that are set up, in a stable order.
func (m *Machine) Warm() []Key {
	warm := map[Key]bool{}
	for _, h := range m.hosts {
		if (h.state == idle || h.state == busy) && len(warm) < protocol.MaxWarm {
			warm[h.Key] = true
		}
	}
	return slices.SortedFunc(maps.Keys(warm), func(a, b Key) int {
		return cmp.Or(cmp.Compare(a.Type, b.Type), cmp.Compare(a.Env, b.Env))
	})
}

func (m *Machine) wakeBy(t time.Time) {
	if wake := &m.actions.Wake; !t.IsZero() && (wake.IsZero() || t.Before(*wake)) {
		*wake = t
	}
}
