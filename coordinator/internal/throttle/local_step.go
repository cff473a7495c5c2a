package throttle

import (
	"slices"
	"time"
)

// state is one epoch of a [Local]. Each local_*.go file has a twin in lua/ that
// must decide the same.
type state struct {
	epoch, watermark uint64
	now              Stamp
	clock            Stamp // the newest stamp given out or adopted

	revision               uint64 // of the limits
	maxRunning, maxInBatch int

	running int   // slots in use
	ended   int   // slots released and not returned
	room    int   // free slots of all sessions
	awaited int   // sessions that keep the epoch from granting
	turn    int64 // the last turn given to a lane or a session
	joined  int64 // sessions that have sent a heartbeat

	tickets  map[string]*ticket
	kinds    map[string]*kind
	sessions map[string]*session
	pools    map[string]*pool

	ready     minHeap[*lane]
	scheduled minHeap[*ticket]
	alarms    minHeap[*alarm]
	refills   minHeap[*kind] // those that wait for their rate

	// What has changed since it was last settled.
	touched     []*kind
	touchedKeys []*key

	heldBack holdClock // by the global limit
}

func newState(reset Reset, now Stamp) *state {
	s := &state{
		epoch: reset.Epoch, now: now, turn: firstTurn,
		tickets: map[string]*ticket{}, kinds: map[string]*kind{},
		sessions: map[string]*session{}, pools: map[string]*pool{},
	}
	s.setLimits(reset.Limits)
	if reset.StateLost {
		for _, k := range s.kinds {
			k.noteStarts(k.limits.Rate, now-Stamp(max(k.limits.Per-MaxRateRecovery, 0).Microseconds()))
		}
	}
	for _, e := range reset.Awaited {
		s.await(e)
	}
	s.settleKinds()
	return s
}

func (s *state) step(step Step, now Stamp) Result {
	s.now = now
	s.apply(step)
	s.promote()
	s.refill()
	result := Result{Epoch: s.epoch, Watermark: s.watermark, Expired: s.expire()}
	s.settleKinds()
	batches, cutShort := s.dispatch()
	s.settleKinds()
	s.heldBack.set(s.globalHold(), now)

	result.Batches, result.Wake = batches, s.wake(cutShort)
	if h := step.Heartbeat; h != nil && s.sessions[h.Session] != nil {
		result.Issued = s.sessions[h.Session].issued
	}
	return result
}

func (s *state) apply(step Step) {
	if step.Limits != nil && step.Limits.Revision > s.revision {
		s.setLimits(*step.Limits)
	}
	for _, id := range step.Receipts {
		if b := s.findBatch(id); b != nil {
			b.arrived = true
		}
	}
	for _, id := range step.Bounces {
		s.bounce(id)
	}
	for _, r := range step.Releases {
		s.release(r)
	}
	for _, d := range step.Drops {
		if t := s.tickets[d.Ticket]; t != nil {
			s.drop(t, d.Members)
		}
	}
	for _, o := range step.Offers {
		s.offer(o)
	}
	if w := step.Sweep; w != nil && w.Epoch == s.epoch && w.From <= s.watermark {
		s.watermark = max(s.watermark, w.To)
	}
	if step.Heartbeat != nil {
		s.heartbeat(step.Heartbeat)
	}
	for _, e := range step.Extensions {
		s.extend(e)
	}
	for _, id := range step.Removals {
		s.remove(id)
	}
}

func (s *state) setLimits(limits Limits) {
	s.revision, s.maxRunning, s.maxInBatch = limits.Revision, limits.Running, limits.Batch
	for name := range limits.Types {
		s.kind(name)
	}
	for name, k := range s.kinds {
		if s.touch(k).limits = limits.Types[name].normal(); k.limits.Rate == 0 {
			k.starts = nil
		}
	}
	for _, w := range s.sessions { // only a key with leases can be at a limit, old or new
		for _, b := range w.batches {
			for _, l := range b.leases {
				s.key(l.ticket)
			}
		}
	}
}

func (s *state) wake(cutShort bool) time.Duration {
	var times []Stamp
	if cutShort {
		times = append(times, s.now)
	}
	if !s.scheduled.empty() {
		times = append(times, s.scheduled.first().due)
	}
	if !s.alarms.empty() {
		times = append(times, s.alarms.first().when)
	}
	if !s.refills.empty() {
		times = append(times, s.refills.first().refillAt)
	}
	if len(times) == 0 {
		return 0
	}
	return time.Duration(max(slices.Min(times)-s.now, 1)) * time.Microsecond
}
