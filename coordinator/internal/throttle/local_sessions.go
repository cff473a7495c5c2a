package throttle

import (
	"cmp"
	"maps"
	"slices"
	"strings"
)

type session struct {
	place          // in pool.open
	id, worker     string
	pool           *pool // nil until its first heartbeat: it is awaited
	labels         map[string]string
	warmth         string
	seq            uint64
	capacity, used int
	room           int   // its free slots, as counted in its pool
	turn           int64 // when it was last served
	issued, expiry Stamp
	expired        bool
	alarm          alarm
	batches        map[Stamp]*batch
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

// A pool is the sessions that have the same types and priority. Lanes without
// requirements are matched with pools, so they cost the same for any number of workers.
type pool struct {
	id             string
	kinds          []*kind
	priority, room int
	sessions       []*session
	open           minHeap[*session] // those with room
}

// settleSession brings the pool up to date with the session's room and turn.
func (s *state) settleSession(w *session) {
	if w.pool == nil {
		return
	}
	room := max(w.capacity-w.used, 0)
	if w.expired {
		room = 0
	}
	s.room += room - w.room
	w.pool.room += room - w.room
	w.room = room
	w.pool.open.set(w, room > 0)
}

func (s *state) join(w *session, id string, priority int, types []string) {
	p := s.pools[id]
	if p == nil {
		p = &pool{id: id, priority: priority}
		s.pools[id] = p
		for _, name := range types {
			k := s.kind(name)
			k.pools, p.kinds = append(k.pools, p), append(p.kinds, k)
		}
	}
	p.sessions, w.pool = append(p.sessions, w), p
	s.forgetFits(p)
}

// forgetFits makes the lanes of a pool recompute which sessions meet their requirements.
func (s *state) forgetFits(p *pool) {
	for _, k := range p.kinds {
		for _, l := range k.lanes {
			if l.requires != "" {
				l.fits = nil
				s.touch(k)
			}
		}
	}
}

// leave takes w out of its pool, or out of the awaited if it has none.
func (s *state) leave(w *session) {
	p := w.pool
	if p == nil {
		s.awaited--
		return
	}
	w.capacity = 0
	s.settleSession(w)
	s.forgetFits(p)
	if p.sessions = slices.DeleteFunc(p.sessions, func(other *session) bool { return other == w }); len(p.sessions) == 0 {
		delete(s.pools, p.id)
		for _, k := range p.kinds {
			s.touch(k).pools = slices.DeleteFunc(k.pools, func(other *pool) bool { return other == p })
		}
	}
}

// await opens a session, of which nothing is known until its first heartbeat.
func (s *state) await(e Extension) {
	if s.sessions[e.Session] == nil {
		w := &session{id: e.Session, expiry: s.now, batches: map[Stamp]*batch{}}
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
	if w := s.sessions[h.Session]; w != nil && w.pool != nil && h.Seq <= w.seq {
		return
	}
	if h.Epoch != s.epoch {
		s.extend(Extension{h.Session, h.Lease})
		return
	}
	s.await(Extension{h.Session, h.Lease})
	w := s.sessions[h.Session]
	if w.pool == nil {
		s.joined++
		w.turn = s.joined
	}
	if id, types := h.pool(); w.pool == nil || w.pool.id != id || !maps.Equal(w.labels, h.Labels) {
		s.leave(w)
		s.join(w, id, h.Priority, types)
	}
	w.labels, w.warmth = h.Labels, h.warmth()
	w.worker, w.seq, w.capacity = h.Worker, h.Seq, h.capacity()
	s.settleSession(w)
	s.reconcile(w, h.Holding, h.Floor)
}

func (s *state) bounce(id BatchID) {
	if b := s.findBatch(id); b != nil {
		s.returnBatch(b)
	}
	if w := s.sessions[id.Session]; w != nil {
		w.capacity = 0
		s.settleSession(w)
	}
}

func (s *state) remove(id string) {
	w := s.sessions[id]
	if w == nil {
		return
	}
	for _, b := range w.batches {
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
