package throttle

import (
	"cmp"
	"strings"

	"github.com/taskweir/taskweir/schema"
)

// typeCounts is what is counted for a task type. It exists while the type has tasks, workers or a rule.
type typeCounts struct {
	name                       string
	queued, scheduled, running int
	standby                    int
	ended                      int // slots released and not returned
	lanes                      int
	waiting                    map[Reason]int // its lanes, by what they wait for
	fleets                     []*fleet       // those that handle the type
	turn                       int64          // when a common lane of it was last served
	byAge                      minHeap[*age]
	heldBack                   holdClock
	touched                    bool
}

// countsOf returns the counts of a type, for the caller to change.
func (s *state) countsOf(name string) *typeCounts {
	t := s.types[name]
	if t == nil {
		t = &typeCounts{name: name, waiting: map[Reason]int{}, turn: 1}
		s.types[name] = t
	}
	return s.touchType(t)
}

func (s *state) touchType(t *typeCounts) *typeCounts {
	if !t.touched {
		t.touched = true
		s.touchedTypes = append(s.touchedTypes, t)
	}
	return t
}

// touchTypeOf touches the type whose scope that is, if it is a type's.
func (s *state) touchTypeOf(id scopeID) {
	if name, ok := strings.CutPrefix(id.name, typeScope("")); ok && id.key == "" {
		s.countsOf(name)
	}
}

// typeHold returns what keeps all tasks of a type from starting, or "".
func (s *state) typeHold(t *typeCounts, now Stamp) Reason {
	reason := s.scope(scopeID{name: typeScope(t.name)}).reason(now)
	if reason != schema.ReasonPaused && len(t.fleets) == 0 {
		return schema.ReasonNoWorker
	}
	return reason
}

func (s *state) currentHold(t *typeCounts) Reason {
	if t.queued == 0 {
		return ""
	}
	for _, reason := range []Reason{schema.ReasonBusy, schema.ReasonKeyLimit, schema.ReasonLabels} {
		if t.waiting[reason] > 0 {
			return cmp.Or(s.typeHold(t, s.now), reason)
		}
	}
	return cmp.Or(s.typeHold(t, s.now), schema.ReasonBusy)
}

// settleType times what keeps a type's tasks waiting, and deletes an unused type.
func (s *state) settleType(t *typeCounts) {
	t.touched = false
	t.heldBack.set(s.currentHold(t), s.now)
	if t.lanes+len(t.fleets) == 0 && s.rules[typeScope(t.name)] == nil {
		delete(s.types, t.name)
	}
}
