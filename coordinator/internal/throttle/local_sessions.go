package throttle

import (
	"cmp"
	"maps"
	"slices"
	"strings"
)

type session struct {
	place          // in fleet.open
	id, worker     string
	fleet          *fleet // nil until its first heartbeat: it is awaited
	labels         map[string]string
	warmth         string
	seq            uint64
	capacity, used int
	standby        int
	room           int   // its free slots, as counted in its fleet
	turn           int64 // when it was last served
	issued, expiry Stamp
	expired        bool
	alarm          alarm
	batches        map[batchKey]*batch
}

func (w *session) before(other *session) bool { return w.turn < other.turn }

// An alarm is when a session is next reported as expired.
type alarm struct {
	place   // in state.alarms
	when    Stamp
	session *session
}

func (a *alarm) before(other *alarm) bool {
	return cmp.Or(cmp.Compare(a.when, other.when), strings.Compare(a.session.id, other.session.id)) < 0
}

// A fleet is the sessions that have the same types, steps and priority, and are all warm for something or all not.
type fleet struct {
	id             string
	types          []*typeCounts
	steps          string // see [Heartbeat.steps]
	priority, room int
	sessions       []*session
	open           minHeap[*session] // those with room
}

// settleSession brings the fleet up to date with the session's room and turn.
func (s *state) settleSession(w *session) {
	if w.fleet == nil {
		return
	}
	room := max(w.capacity-w.used, 0)
	if w.expired {
		room = 0
	}
	if w.room == 0 && room > 0 {
		s.touchCrewsOf(w)
	}
	s.room += room - w.room
	w.fleet.room += room - w.room
	w.room = room
	w.fleet.open.set(w, room > 0)
}

func (s *state) join(w *session, h *Heartbeat) {
	id, types := h.fleet()
	f := s.fleets[id]
	if f == nil {
		f = &fleet{id: id, priority: h.Priority, steps: h.steps()}
		s.fleets[id] = f
		for _, name := range types {
			t := s.countsOf(name)
			t.fleets, f.types = append(t.fleets, f), append(f.types, t)
		}
	}
	w.fleet = f
	s.setMember(w, true)
}

// setMember puts a session last in its fleet, or takes it out.
func (s *state) setMember(w *session, member bool) {
	f := w.fleet
	f.sessions = slices.DeleteFunc(f.sessions, func(other *session) bool { return other == w })
	if member {
		f.sessions = append(f.sessions, w)
	}
	s.changeCrews()
}

// leave takes w out of its fleet, or out of the awaited if it has none.
func (s *state) leave(w *session) {
	f := w.fleet
	if f == nil {
		s.awaited--
		return
	}
	w.capacity = 0
	s.settleSession(w)
	s.setMember(w, false)
	if len(f.sessions) == 0 {
		delete(s.fleets, f.id)
		for _, t := range f.types {
			s.touchType(t).fleets = slices.DeleteFunc(t.fleets, func(other *fleet) bool { return other == f })
		}
	}
}

func (s *state) setCapacity(w *session, capacity int) {
	wasTaking := w.capacity > 0
	w.capacity = capacity
	if wasTaking != (capacity > 0) {
		s.setMember(w, true)
	}
	s.settleSession(w)
}

// sortedSessions returns all sessions in the order in which Redis lists their batches.
func (s *state) sortedSessions() []*session {
	return slices.SortedFunc(maps.Values(s.sessions), func(a, b *session) int {
		return cmp.Or(cmp.Compare(len(a.id), len(b.id)), strings.Compare(a.id, b.id))
	})
}

func (w *session) sortedBatches() []*batch {
	return slices.SortedFunc(maps.Values(w.batches), func(a, b *batch) int {
		if a.stamp == b.stamp && a.standby {
			return 1
		}
		return cmp.Or(cmp.Compare(a.stamp, b.stamp), -1)
	})
}

// await opens a session, of which nothing is known until its first heartbeat.
func (s *state) await(e Extension) {
	if s.sessions[e.Session] == nil {
		w := &session{id: e.Session, expiry: s.now, batches: map[batchKey]*batch{}}
		w.alarm.session = w
		s.sessions[w.id] = w
		s.awaited++
		s.setAlarm(w, s.now)
	}
	s.extend(e)
}

func (s *state) setAlarm(w *session, when Stamp) {
	w.alarm.when = when
	s.alarms.set(&w.alarm, true)
}

func (s *state) extend(e Extension) {
	w, expiry := s.sessions[e.Session], s.now+Stamp(e.For.Microseconds())
	if w != nil && expiry > max(w.expiry, s.now) {
		w.expiry, w.expired = expiry, false
		s.setAlarm(w, expiry)
		s.settleSession(w)
	}
}

func (s *state) heartbeat(h *Heartbeat) {
	if w := s.sessions[h.Session]; w != nil && w.fleet != nil && h.Seq <= w.seq {
		return
	}
	if h.Epoch != s.epoch {
		s.extend(Extension{h.Session, h.Lease})
		return
	}
	s.await(Extension{h.Session, h.Lease})
	w := s.sessions[h.Session]
	if w.fleet == nil {
		s.joined++
		w.turn = s.joined
	}
	w.warmth, w.seq = h.warmth(), h.Seq
	id, _ := h.fleet()
	if w.fleet == nil || w.fleet.id != id || !maps.Equal(w.labels, h.Labels) || w.worker != h.Worker {
		s.leave(w)
		w.labels, w.worker, w.capacity = h.Labels, h.Worker, h.capacity()
		s.join(w, h)
	}
	s.setCapacity(w, h.capacity())
	s.reconcile(w, h.Holding, h.Floor)
}

func (s *state) bounce(id BatchID) {
	for _, b := range s.findBatches(id) {
		s.returnBatch(b)
	}
	if w := s.sessions[id.Session]; w != nil {
		s.setCapacity(w, 0)
	}
}

func (s *state) remove(id string) {
	w := s.sessions[id]
	if w == nil {
		return
	}
	for _, b := range w.sortedBatches() {
		s.returnBatch(b)
	}
	s.leave(w)
	s.alarms.set(&w.alarm, false)
	delete(s.sessions, id)
}

// expire closes the sessions whose alarm has come, and returns them.
func (s *state) expire() (ids []string) {
	for !s.alarms.empty() && s.alarms.first().when <= s.now {
		w := s.alarms.first().session
		w.expired = true
		s.settleSession(w)
		s.setAlarm(w, s.now+Stamp(ReapInterval.Microseconds()))
		ids = append(ids, w.id)
	}
	return ids
}
