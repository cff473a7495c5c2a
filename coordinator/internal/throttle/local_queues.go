package throttle

// A queue is the queued tickets of one key in one lane. Tasks without a key share the key "".
// It is either listed in its lane's round robin, or waits at a gate.
type queue struct {
	waiter
	lane    *lane
	key     string
	queued  int
	tickets minHeap[*ticket]
}

func (l *lane) queueOf(key string) *queue {
	q := l.queues[key]
	if q == nil {
		q = &queue{lane: l, key: key}
		q.waiter = waiter{priority: l.demand.priority, asQueue: q}
		l.queues[key] = q
	}
	return q
}

func (q *queue) countReady(tasks int) {
	q.lane.readyTasks += tasks
	if q.key == "" {
		q.lane.unkeyed += tasks
	}
}

func (s *state) countQueued(q *queue, tasks int) {
	q.queued += tasks
	q.lane.queued += tasks
	s.touchType(q.lane.counts).queued += tasks
	if q.listed {
		q.countReady(tasks)
	}
	if !q.touched {
		q.touched = true
		s.touchedQueues = append(s.touchedQueues, q)
	}
}

// keyScopes returns the scopes that limit one key of a lane.
func (s *state) keyScopes(l *lane, key string) (found []*scope) {
	for _, name := range l.scopes {
		if r := s.rules[name]; key != "" && r != nil && r.perKey != nil {
			found = append(found, s.scope(scopeID{name, key}))
		}
	}
	return found
}

// withdrawQueue takes a queue out of its round robin, or away from its gate.
func (s *state) withdrawQueue(q *queue) {
	if q.gate != nil {
		s.unpark(&q.waiter)
	}
	if q.listed {
		q.listed = false
		q.lane.round.set(&q.waiter, false)
		q.countReady(-q.queued)
	}
}

// placeQueue puts a queue where it belongs, unless it is there already.
func (s *state) placeQueue(q *queue) {
	s.touchLane(q.lane)
	if q.queued == 0 {
		s.withdrawQueue(q)
		delete(q.lane.queues, q.key)
		return
	}
	if q.listed || q.gate != nil {
		return
	}
	s.turn++
	q.turn = s.turn
	for _, c := range s.keyScopes(q.lane, q.key) {
		if c.allowance(s.now) <= 0 {
			s.park(&q.waiter, c)
			return
		}
	}
	q.listed = true
	q.lane.round.set(&q.waiter, true)
	q.countReady(q.queued)
}
