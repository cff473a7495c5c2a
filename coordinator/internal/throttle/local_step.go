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

	revision        uint64 // of the limits
	cap, maxInBatch int
	rules           map[string]*rule

	running int    // slots in use
	ended   int    // slots released and not returned
	busy    int    // lanes that are listed, or wait for full workers
	room    int    // free slots of all sessions
	awaited int    // sessions that keep the epoch from granting
	order   uint64 // the highest that was offered
	turn    int64  // the last turn given to a lane, a queue or a session
	joined  int64  // sessions that have sent a heartbeat
	crews   int    // rises whenever a crew may have changed
	moves   int    // lanes and queues that this step may still wake or park

	tickets   map[string]*ticket
	lanes     map[demand]*lane
	types     map[string]*typeCounts
	scopes    map[scopeID]*scope
	crewGates map[*scope]bool
	sessions  map[string]*session
	fleets    map[string]*fleet

	ready      minHeap[*waiter]
	scheduled  minHeap[*ticket]
	alarms     minHeap[*alarm]
	timers     minHeap[*scope]
	unfinished []scopeID // open gates whose waiters have not all been woken

	// What has changed since it was last settled.
	touchedScopes            []*scope
	touchedQueues            []*queue
	touchedLanes, emptyLanes []*lane
	touchedTypes             []*typeCounts

	heldBack holdClock // by the global limit
}

func newState(reset Reset, now Stamp) *state {
	s := &state{
		epoch: reset.Epoch, now: now, turn: firstTurn,
		tickets: map[string]*ticket{}, lanes: map[demand]*lane{}, types: map[string]*typeCounts{},
		scopes: map[scopeID]*scope{}, crewGates: map[*scope]bool{},
		sessions: map[string]*session{}, fleets: map[string]*fleet{},
	}
	s.setLimits(reset.Limits)
	if reset.StateLost {
		for _, c := range s.scopes {
			s.noteStarts(c, c.rule.rate, now-max(c.rule.period-Stamp(MaxRateRecovery.Microseconds()), 0))
		}
	}
	for _, e := range reset.Awaited {
		s.await(e)
	}
	s.settle()
	s.finish()
	return s
}

func (s *state) step(step Step, now Stamp) Result {
	s.now, s.moves = now, maxMoves
	lastReleased := s.apply(step)
	s.promote()
	s.ringTimers()
	result := Result{Epoch: s.epoch, Watermark: s.watermark, Expired: s.expire()}
	d := dispatcher{state: s, budget: maxGranted, filling: map[*session]*draft{}}
	d.dispatch()
	if lastReleased != nil {
		d.grantStandbys(s.sessions[step.Releases[len(step.Releases)-1].Session], lastReleased.lane)
	}
	s.finish()

	result.Batches, result.Wake = d.batches, s.wake(d.budget <= 0 || d.hasWork())
	if h := step.Heartbeat; h != nil && s.sessions[h.Session] != nil {
		result.Issued = s.sessions[h.Session].issued
	}
	return result
}

// finish ends a step that has settled.
func (s *state) finish() {
	drain(&s.emptyLanes, s.forgetIfEmpty)
	drain(&s.touchedTypes, s.settleType)
	s.heldBack.set(s.globalHold(), s.now)
}

// apply makes the changes of a step. If the step asks for standbys, it returns the ticket of the last release.
func (s *state) apply(step Step) (lastReleased *ticket) {
	if step.Limits != nil && step.Limits.Revision > s.revision {
		s.setLimits(*step.Limits)
	}
	for _, id := range step.Receipts {
		for _, b := range s.findBatches(id) {
			b.arrived = true
		}
	}
	for _, id := range step.Bounces {
		s.bounce(id)
	}
	for _, start := range step.Starts {
		s.start(start)
	}
	if n := len(step.Releases); step.Standby && n > 0 {
		lastReleased = s.tickets[step.Releases[n-1].Ticket]
	}
	for _, r := range step.Releases {
		s.release(r)
	}
	for _, d := range step.Drops {
		if t := s.tickets[d.Ticket]; t != nil {
			s.drop(t, d.Members)
		}
	}
	for i := range step.Offers {
		s.offer(&step.Offers[i])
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
	return lastReleased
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
	if !s.timers.empty() {
		times = append(times, s.timers.first().timer)
	}
	if len(times) == 0 {
		return 0
	}
	return time.Duration(max(slices.Min(times)-s.now, 1)) * time.Microsecond
}
