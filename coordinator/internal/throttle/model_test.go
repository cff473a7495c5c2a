package throttle

import (
	"cmp"
	"maps"
	"slices"
)

// A model is the documented rules with no thought for speed. It does not choose
// grants: it takes those of a throttle and judges them.
type model struct {
	t         failer
	epoch     uint64
	watermark uint64
	now       Stamp
	newest    Stamp
	limits    Limits
	tickets   map[string]*modelTicket
	sessions  map[string]*modelSession
	slots     map[slot]bool      // true unless it is a standby
	starts    map[string][]Stamp // of the types with a rate
	ended     map[string]int     // by type, and in all under ""
}

// A slot is one leased member.
type slot struct {
	session, ticket string
	stamp           Stamp
	member          Members
}

type modelTicket struct {
	offer            Offer
	offered, recheck bool
	waiting, gone    Members
}

type modelSession struct {
	last   *Heartbeat // nil while it is awaited
	full   bool       // after a bounce
	expiry Stamp
}

func each(members Members) (out []Members) {
	for bit := Members(1); bit != 0; bit <<= 1 {
		if members&bit != 0 {
			out = append(out, bit)
		}
	}
	return out
}

func newModel(t failer, reset Reset, now Stamp) *model {
	m := &model{
		t: t, epoch: reset.Epoch, limits: reset.Limits, now: now,
		tickets: map[string]*modelTicket{}, sessions: map[string]*modelSession{}, slots: map[slot]bool{},
		starts: map[string][]Stamp{}, ended: map[string]int{},
	}
	for typ, l := range reset.Limits.Types {
		if reset.StateLost {
			m.starts[typ] = slices.Repeat([]Stamp{now}, l.Rate)
		}
	}
	for _, e := range reset.Awaited {
		m.open(e)
	}
	return m
}

func (m *model) count(match func(slot) bool) (n int) {
	for s := range m.slots {
		if match(s) {
			n++
		}
	}
	return n
}

// taken is like count, but leaves out standbys.
func (m *model) taken(match func(slot) bool) int {
	return m.count(func(s slot) bool { return m.slots[s] && match(s) })
}

func (m *model) leased(ticket string) (members Members) {
	for s := range m.slots {
		if s.ticket == ticket {
			members |= s.member
		}
	}
	return members
}

func (m *model) forgetEnded() {
	maps.DeleteFunc(m.tickets, func(name string, t *modelTicket) bool { return t.waiting|m.leased(name) == 0 })
}

func (m *model) free(putBack bool, match func(slot) bool) {
	for s := range m.slots {
		if !match(s) {
			continue
		}
		delete(m.slots, s)
		t := m.tickets[s.ticket]
		t.recheck = t.recheck || putBack
		if !putBack {
			t.gone |= s.member
			m.ended[""]++
			m.ended[t.offer.Type]++
		} else if t.offered {
			t.waiting |= s.member &^ t.gone &^ m.leased(s.ticket)
		}
	}
	m.forgetEnded()
}

func (m *model) drop(ticket string, members Members) {
	if t := m.tickets[ticket]; t != nil {
		t.waiting, t.gone = t.waiting&^members, t.gone|members
		m.forgetEnded()
	}
}

func (m *model) offer(o Offer) {
	if o.Revision <= m.watermark {
		return
	}
	if m.tickets[o.Ticket] == nil {
		m.tickets[o.Ticket] = &modelTicket{}
	}
	if t := m.tickets[o.Ticket]; !t.offered {
		t.offer, t.offered, t.recheck = o, true, t.recheck || o.Recheck
		t.waiting = o.Members &^ t.gone &^ m.leased(o.Ticket)
	}
	m.drop(o.Ticket, ^o.Members)
}

func (m *model) open(e Extension) {
	if m.sessions[e.Session] == nil {
		m.sessions[e.Session] = &modelSession{expiry: m.now}
	}
	m.extend(e)
}

func (m *model) extend(e Extension) {
	if s := m.sessions[e.Session]; s != nil {
		s.expiry = max(s.expiry, m.now+Stamp(e.For.Microseconds()))
	}
}

func (m *model) heartbeat(h *Heartbeat) {
	if s := m.sessions[h.Session]; s != nil && s.last != nil && h.Seq <= s.last.Seq {
		return
	}
	if h.Epoch != m.epoch {
		m.extend(Extension{h.Session, h.Lease})
		return
	}
	m.open(Extension{h.Session, h.Lease})
	m.sessions[h.Session].last, m.sessions[h.Session].full = h, false
	stated := map[slot]bool{}
	for _, held := range h.Holding {
		for _, member := range each(held.Members) {
			if m.tickets[held.Ticket] == nil {
				m.tickets[held.Ticket] = &modelTicket{offer: Offer{Type: held.Type, Key: held.Key}}
			}
			m.tickets[held.Ticket].waiting &^= member
			m.newest = max(m.newest, held.Stamp)
			stated[slot{h.Session, held.Ticket, held.Stamp, member}] = true
		}
	}
	maps.Copy(m.slots, stated)
	m.free(true, func(s slot) bool { return s.session == h.Session && s.stamp <= h.Floor && !stated[s] })
}

func (m *model) apply(step Step) {
	if step.Limits != nil && step.Limits.Revision > m.limits.Revision {
		m.limits = *step.Limits
		maps.DeleteFunc(m.starts, func(typ string, _ []Stamp) bool { return m.limits.Types[typ].Rate == 0 })
	}
	for _, b := range step.Bounces {
		m.free(true, func(s slot) bool { return s.session == b.Session && s.stamp == b.Stamp })
		if s := m.sessions[b.Session]; s != nil {
			s.full = true
		}
	}
	for _, start := range step.Starts {
		for s := range m.slots {
			m.slots[s] = m.slots[s] || s == slot{start.Session, start.Ticket, start.Stamp, s.member & start.Members}
		}
	}
	for _, r := range step.Releases {
		m.free(r.Return, func(s slot) bool { return s == slot{r.Session, r.Ticket, r.Stamp, s.member & r.Members} })
		if !r.Return {
			m.drop(r.Ticket, r.Members)
		}
	}
	for _, d := range step.Drops {
		m.drop(d.Ticket, d.Members)
	}
	for _, o := range step.Offers {
		m.offer(o)
	}
	if s := step.Sweep; s != nil && s.Epoch == m.epoch && s.From <= m.watermark {
		m.watermark = max(m.watermark, s.To)
	}
	if step.Heartbeat != nil {
		m.heartbeat(step.Heartbeat)
	}
	for _, e := range step.Extensions {
		m.extend(e)
	}
	for _, id := range step.Removals {
		m.free(true, func(s slot) bool { return s.session == id })
		delete(m.sessions, id)
	}
	inUse := m.stats().Types
	maps.DeleteFunc(m.ended, func(typ string, _ int) bool {
		return typ != "" && inUse[typ] == TypeStats{} && m.limits.Types[typ].normal() == TypeLimits{}
	})
}

func (m *model) stats() Stats {
	stats := newStats(m.epoch, m.watermark, 0)
	maps.Copy(stats.Ended, m.ended)
	for name, t := range m.tickets {
		counts := stats.Types[t.offer.Type]
		if t.offer.dueStamp() > m.now {
			counts.Scheduled += t.waiting.count()
		} else {
			counts.Queued += t.waiting.count()
			oldest := m.tickets[stats.Oldest[t.offer.Type]]
			if t.waiting != 0 && !t.offer.ToTheBack && (oldest == nil || cmp.Or(cmp.Compare(t.offer.Order, oldest.offer.Order), cmp.Compare(name, oldest.offer.Ticket)) < 0) {
				stats.Oldest[t.offer.Type] = name
			}
		}
		counts.Running += m.taken(func(s slot) bool { return s.ticket == name })
		counts.Queued += m.count(func(s slot) bool { return s.ticket == name && !m.slots[s] })
		stats.Types[t.offer.Type] = counts
	}
	for _, s := range m.sessions {
		if s.last == nil {
			stats.Awaited++
			continue
		}
		for _, typ := range slices.Compact(slices.Sorted(slices.Values(s.last.Types))) {
			counts := stats.Types[typ]
			counts.Workers++
			stats.Types[typ] = counts
		}
	}
	return stats
}

// crew returns the sessions that may get the tasks of an offer.
func (m *model) crew(o Offer) (ids []string) {
	for id, s := range m.sessions {
		if s.last != nil && slices.Contains(s.last.Types, o.Type) && len(o.Requires.Unmet(s.last.Labels)) == 0 {
			ids = append(ids, id)
		}
	}
	narrow := func(keep func(*modelSession) bool, enough func(*modelSession) bool) bool {
		kept := slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return !keep(m.sessions[id]) })
		ok := slices.ContainsFunc(kept, func(id string) bool { return enough(m.sessions[id]) })
		if ok {
			ids = kept
		}
		return ok
	}
	anyone := func(*modelSession) bool { return true }
	if o.Step != "" && !narrow(func(s *modelSession) bool { return slices.Contains(s.last.Steps[o.Type], o.Step) }, anyone) {
		narrow(func(s *modelSession) bool { return s.last.Steps[o.Type] == nil }, anyone)
	}
	for _, worker := range o.Avoid {
		if !narrow(func(s *modelSession) bool { return s.last.Worker != worker }, func(s *modelSession) bool { return !s.full && s.last.Capacity > 0 }) {
			break
		}
	}
	return ids
}

// grantable reports whether one more task of t may start in the session.
func (m *model) grantable(t *modelTicket, session string) bool { return m.fits(t, session, 1) }

// fits is like grantable, for a task that takes that many slots: one, or none as a standby.
func (m *model) fits(t *modelTicket, session string, slots int) bool {
	s, typ := m.sessions[session], t.offer.Type
	if s == nil || t.waiting == 0 || t.offer.dueStamp() > m.now {
		return false
	}
	for _, other := range m.sessions {
		if other.last == nil {
			return false
		}
	}
	under := func(limit int, match func(slot) bool) bool { return limit == 0 || m.taken(match)+slots <= limit }
	limits := m.limits.Types[typ]
	sameKey := func(s slot) bool {
		o := m.tickets[s.ticket].offer
		return o.Type == typ && o.Key == t.offer.Key && o.Key != ""
	}
	return s.expiry > m.now && !s.full && slices.Contains(m.crew(t.offer), session) && !limits.Paused &&
		(limits.PerKey == 0 || m.count(sameKey) < limits.PerKey) && m.underRate(typ, 0) &&
		m.taken(func(s slot) bool { return s.session == session })+slots <= s.last.Capacity &&
		under(m.limits.Running, func(slot) bool { return true }) &&
		under(limits.Running, func(s slot) bool { return m.tickets[s.ticket].offer.Type == typ })
}

// underRate reports whether a type's rate allows one more start. A throttle may
// count a start for longer by up to the given part of the period.
func (m *model) underRate(typ string, slack float64) bool {
	l, recent := m.limits.Types[typ], 0
	for _, at := range m.starts[typ] {
		if float64(m.now-at) < float64(l.Per.Microseconds())*(1+slack) {
			recent++
		}
	}
	return l.Rate == 0 || recent < l.Rate
}

// judge takes the grants of a step, and fails if they break a rule.
func (m *model) judge(batches []Batch) {
	var granted []slot
	for _, b := range batches {
		if size := tasksIn(b); size == 0 || m.limits.Batch > 0 && size > m.limits.Batch || b.Stamp <= m.newest {
			m.t.Fatalf("batch %+v has a bad size, or a stamp not above %d", b, m.newest)
		}
		m.newest = b.Stamp
		for _, g := range b.Grants {
			if b.Standby {
				m.takeStandbys(b, g)
				continue
			}
			granted = append(granted, m.take(b, g)...)
		}
	}
	for name, t := range m.tickets {
		for session := range m.sessions {
			if m.grantable(t, session) && m.underRate(t.offer.Type, 1.0/rateBuckets) {
				m.t.Fatalf("%s could still be granted to %s", name, session)
			}
		}
		for _, s := range granted {
			if s.ticket == name {
				m.checkRank(s)
			}
			if m.overtook(s, name) {
				m.t.Fatalf("%+v went ahead of %s", s, name)
			}
		}
	}
}

func (m *model) take(b Batch, g Grant) (granted []slot) {
	t := m.tickets[g.Ticket]
	for _, member := range each(g.Members) {
		if t == nil || t.waiting&member == 0 || m.leased(g.Ticket)&member != 0 || !m.grantable(t, b.Session) {
			m.t.Fatalf("member %x of %+v must not be granted to %s", member, g, b.Session)
		}
		equal(m.t, "recheck of "+g.Ticket, g.Recheck, t.recheck)
		if m.limits.Types[t.offer.Type].Rate > 0 {
			m.starts[t.offer.Type] = append(m.starts[t.offer.Type], m.now)
		}
		s := slot{b.Session, g.Ticket, b.Stamp, member}
		t.waiting &^= member
		m.slots[s], granted = true, append(granted, s)
	}
	return granted
}

func (m *model) takeStandbys(b Batch, g Grant) {
	t, inSession := m.tickets[g.Ticket], func(s slot) bool { return s.session == b.Session }
	for _, member := range each(g.Members) {
		standbys := m.count(inSession) - m.taken(inSession)
		if t.waiting&member == 0 || !m.fits(t, b.Session, 0) || m.limits.Types[t.offer.Type].Rate > 0 || standbys >= m.taken(inSession) {
			m.t.Fatalf("member %x of %+v must not be a standby of %s", member, g, b.Session)
		}
		t.waiting &^= member
		m.slots[slot{b.Session, g.Ticket, b.Stamp, member}] = false
	}
}

// overtook reports whether a member that still waits in the named ticket had the
// better claim to the slot s.
func (m *model) overtook(s slot, name string) bool {
	winner, t := m.tickets[s.ticket].offer, m.tickets[name]
	ahead := t.offer.Priority > winner.Priority
	if t.offer.demand() == winner.demand() && t.offer.Key == winner.Key {
		ahead = !t.offer.ToTheBack && t.offer.Order < winner.Order || name == s.ticket && t.waiting&(s.member-1) != 0
	}
	if !ahead {
		return false
	}
	delete(m.slots, s)
	defer func() { m.slots[s] = true }()
	return m.grantable(t, s.session) && m.underRate(t.offer.Type, 1.0/rateBuckets)
}

// checkRank fails if a session that should have been filled before that of the
// slot s still has room.
func (m *model) checkRank(s slot) {
	o := m.tickets[s.ticket].offer
	rank := func(h *Heartbeat) int {
		if slices.Contains(h.Warm, Warm{o.Type, o.Env}) {
			return 2*h.Priority + 1
		}
		return 2 * h.Priority
	}
	for id, other := range m.sessions {
		h := other.last
		if rank(h) > rank(m.sessions[s.session].last) && other.expiry > m.now && !other.full && slices.Contains(m.crew(o), id) &&
			m.taken(func(s slot) bool { return s.session == id }) < h.Capacity {
			m.t.Fatalf("%+v passed over the session %s", s, id)
		}
	}
}
