package throttle

import (
	"cmp"
	"slices"
	"strings"
)

// A key is the tasks of one type that per-key limits count together. It exists
// while any of them is queued or runs. Those without a key share the key "",
// which has no limit.
type key struct {
	kind    *kind
	name    string
	running int
	queues  []*keyQueue
	touched bool
}

// A keyQueue is the queued tickets of one key in one lane.
type keyQueue struct {
	place // in its lane's round robin
	lane  *lane
	key   *key
	// The round robin is sorted by turn, which is when the queue was made or last
	// served, and then by order, the lowest that any of its tickets has had.
	turn   int64
	order  uint64
	queued int
	// counted is what it adds to its lane's ready tasks.
	counted int
	tickets minHeap[*ticket]
}

func (q *keyQueue) before(other *keyQueue) bool {
	return cmp.Or(cmp.Compare(q.turn, other.turn), cmp.Compare(q.order, other.order), strings.Compare(q.key.name, other.key.name)) < 0
}

func (y *key) headroom() int {
	if y.name == "" {
		return headroom(0, 0)
	}
	return headroom(y.kind.limits.PerKey, y.running)
}

// key returns the key of a ticket, for the caller to change.
func (s *state) key(t *ticket) *key {
	y := t.kind.keys[t.key]
	if y == nil {
		y = &key{kind: t.kind, name: t.key}
		t.kind.keys[t.key] = y
	}
	if s.touch(t.kind); !y.touched {
		y.touched = true
		s.touchedKeys = append(s.touchedKeys, y)
	}
	return y
}

// keyQueue returns the key queue of a ticket, for the caller to change.
func (s *state) keyQueue(t *ticket) *keyQueue {
	l, y := s.lane(t), s.key(t)
	if i := slices.IndexFunc(y.queues, func(q *keyQueue) bool { return q.lane == l }); i >= 0 {
		return y.queues[i]
	}
	q := &keyQueue{lane: l, key: y, turn: s.turn, order: t.order}
	y.queues = append(y.queues, q)
	return q
}

// settleKeys updates the round robins, so that they list only the queues whose keys are below their limit.
func (s *state) settleKeys() {
	for _, y := range s.touchedKeys {
		y.touched = false
		for _, q := range y.queues {
			ready := q.queued
			if y.headroom() <= 0 {
				ready = 0
			}
			q.lane.ready += ready - q.counted
			q.counted = ready
			q.lane.roundRobin.set(q, ready > 0)
		}
		if y.queues = slices.DeleteFunc(y.queues, func(q *keyQueue) bool { return q.queued == 0 }); len(y.queues)+y.running == 0 {
			delete(y.kind.keys, y.name)
		}
	}
	clear(s.touchedKeys)
	s.touchedKeys = s.touchedKeys[:0]
}
