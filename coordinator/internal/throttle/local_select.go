package throttle

import (
	"cmp"
	"slices"
	"strings"
)

// openSessions returns the sessions that could take a task of the lane now.
func (l *lane) openSessions() (open []*session) {
	if l.requires != "" {
		return slices.DeleteFunc(slices.Clone(l.fits), func(w *session) bool { return w.room == 0 })
	}
	for _, p := range l.kind.pools {
		open = append(open, p.open.items...)
	}
	return open
}

// room counts the free slots of the lane's open sessions.
func (l *lane) room() (slots int) {
	if l.requires != "" {
		for _, w := range l.fits {
			slots += w.room
		}
		return slots
	}
	for _, p := range l.kind.pools {
		slots += p.room
	}
	return slots
}

// rank is higher for the sessions that are filled earlier.
func (l *lane) rank(w *session) int {
	if w.warmth != "" && strings.Contains(w.warmth, Warm{l.kind.name, l.env}.searchText()) {
		return 2*w.pool.priority + 1
	}
	return 2 * w.pool.priority
}

// selectSessions returns the open sessions of the highest rank, best first. There
// must be one.
func (l *lane) selectSessions() []*session {
	open := l.openSessions()
	best := l.rank(slices.MaxFunc(open, func(a, b *session) int { return cmp.Compare(l.rank(a), l.rank(b)) }))
	open = slices.DeleteFunc(open, func(w *session) bool { return l.rank(w) < best })
	slices.SortFunc(open, func(a, b *session) int {
		load := 0
		switch l.kind.limits.Selection {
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
