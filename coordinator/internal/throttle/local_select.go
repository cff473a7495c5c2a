package throttle

import (
	"cmp"
	"slices"
	"strings"
)

// standing is higher for the sessions that are filled earlier.
func (l *lane) standing(w *session) int {
	if w.warmth != "" && strings.Contains(w.warmth, searchText(l.typ, l.env)) {
		return 2*w.fleet.priority + 1
	}
	return 2 * w.fleet.priority
}

// selectSessions returns the open sessions of the highest standing, best first. There
// must be one.
func (l *lane) selectSessions(selection Selection) []*session {
	open := l.crew.open()
	best := l.standing(slices.MaxFunc(open, func(a, b *session) int { return cmp.Compare(l.standing(a), l.standing(b)) }))
	open = slices.DeleteFunc(open, func(w *session) bool { return l.standing(w) < best })
	slices.SortFunc(open, func(a, b *session) int {
		load := 0
		switch selection {
		case LeastLoaded:
			load = cmp.Compare(a.used*b.capacity, b.used*a.capacity)
		case Pack:
			load = cmp.Compare(b.used*a.capacity, a.used*b.capacity)
		case RoundRobin:
		}
		return cmp.Or(load, cmp.Compare(a.turn, b.turn))
	})
	return open
}

// portions divides tasks among the first few of the selected sessions. They may
// add up to less.
func portions(selected []*session, tasks int, selection Selection) (portions []int) {
	used, capacity := tasks, 0 // of the sessions that the tasks bring to one level
	for i, w := range selected {
		if selection == LeastLoaded && i > 0 && w.used*capacity >= used*w.capacity {
			selected = selected[:i]
			break
		}
		used, capacity = used+w.used, capacity+w.capacity
	}
	for i, w := range selected {
		portion := tasks
		switch selection {
		case RoundRobin:
			portion = divideUp(tasks, len(selected)-i)
		case LeastLoaded:
			portion = max(used*w.capacity/capacity-w.used, 1)
		case Pack:
		}
		if portion = min(portion, w.room, tasks); portion == 0 {
			break
		}
		portions, tasks = append(portions, portion), tasks-portion
	}
	return portions
}

func divideUp(a, b int) int { return (a + b - 1) / b }
