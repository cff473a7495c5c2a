package throttle

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/taskweir/taskweir/internal/label"
)

// A kind is what is known of a task type. It exists while the type has tasks,
// workers or a limit.
type kind struct {
	place                      // in state.refills
	name                       string
	limits                     TypeLimits
	queued, scheduled, running int
	ended                      int // slots released and not returned
	lanes                      []*lane
	keys                       map[string]*key
	pools                      []*pool // those that handle the type
	touched                    bool

	starts   []bucket
	refillAt Stamp
	byAge    minHeap[*age]
	heldBack holdClock
}

// A demand is what tasks ask of a worker.
type demand struct {
	class    string // see [Offer.class]
	env      string
	requires label.Requirements
}

// A lane is the queued tickets of one type, priority and class. Without a class
// it stays when it is empty, to remember its turn.
type lane struct {
	place // in state.ready
	demand
	kind     *kind
	priority int
	turn     int64 // when it was last served, or zero
	// queued counts the lane's tasks. Of those, ready are in the queues of the round
	// robin, whose keys are below their limit, and unkeyed have no key.
	queued, ready, unkeyed int
	roundRobin             minHeap[*keyQueue]
	// fits lists the sessions that meet its requirements. Nil means not known.
	fits []*session
}

func (l *lane) before(other *lane) bool {
	return cmp.Or(
		cmp.Compare(other.priority, l.priority),
		cmp.Compare(l.turn, other.turn),
		strings.Compare(l.kind.name, other.kind.name),
		strings.Compare(l.class, other.class),
	) < 0
}

// allowance is an upper bound on how many of the lane's tasks its type's limits
// let start. It is above zero only if at least one can start.
func (l *lane) allowance(now Stamp) int {
	k, tasks := l.kind, l.ready
	if k.limits.Paused {
		return 0
	}
	if k.limits.PerKey > 0 {
		tasks = min(tasks, l.unkeyed+len(l.roundRobin.items)*min(k.limits.PerKey, maxGranted))
	}
	return min(tasks, headroom(k.limits.Running, k.running), k.quota(now))
}

// hasWorkers reports whether any session could run the lane's tasks, given room.
func (l *lane) hasWorkers() bool {
	if l.requires == "" {
		return len(l.kind.pools) > 0
	}
	if l.fits == nil {
		l.fits = []*session{}
		conditions := l.requires.Conditions()
		for _, p := range l.kind.pools {
			for _, w := range p.sessions {
				if !slices.ContainsFunc(conditions, func(c label.Condition) bool { return !c.MetBy(w.labels) }) {
					l.fits = append(l.fits, w)
				}
			}
		}
	}
	return len(l.fits) > 0
}

func headroom(limit, used int) int {
	if limit <= 0 {
		return math.MaxInt
	}
	return limit - used
}

// kind returns the named kind, for the caller to change.
func (s *state) kind(name string) *kind {
	k := s.kinds[name]
	if k == nil {
		k = &kind{name: name, keys: map[string]*key{}}
		s.kinds[name] = k
	}
	return s.touch(k)
}

func (s *state) touch(k *kind) *kind {
	if !k.touched {
		k.touched = true
		s.touched = append(s.touched, k)
	}
	return k
}

// lane returns the lane of a ticket. A lane of a new class starts behind the
// others. Otherwise a stream of new classes would starve them.
func (s *state) lane(t *ticket) *lane {
	k := t.kind
	if i := slices.IndexFunc(k.lanes, func(l *lane) bool { return l.priority == t.priority && l.class == t.class }); i >= 0 {
		return k.lanes[i]
	}
	l := &lane{kind: k, priority: t.priority, demand: t.demand}
	if l.class != "" {
		l.turn = s.turn
	}
	k.lanes = append(k.lanes, l)
	return l
}

// settleKinds lists as ready only the lanes that need nothing but a free slot, so
// that a step never looks at the others. It deletes unused lanes and kinds.
func (s *state) settleKinds() {
	s.settleKeys()
	for _, k := range s.touched {
		k.touched = false
		for _, l := range k.lanes {
			s.ready.set(l, l.allowance(s.now) > 0 && l.hasWorkers())
		}
		k.lanes = slices.DeleteFunc(k.lanes, func(l *lane) bool { return l.queued == 0 && l.class != "" })
		s.settleRate(k)
		k.heldBack.set(k.hold(s.now), s.now)
		if k.limits == (TypeLimits{}) && len(k.pools)+k.queued+k.scheduled+k.running == 0 {
			delete(s.kinds, k.name)
		}
	}
	clear(s.touched)
	s.touched = s.touched[:0]
}
