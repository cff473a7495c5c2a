package throttle

import (
	"slices"
	"strings"
)

// A crew is the sessions that may get the tasks of a lane: its fleets without the sessions in except,
// or else a list of sessions. The first form costs the same for any number of workers.
type crew struct {
	fleets           []*fleet
	except, sessions []*session
	version          int // state.crews, when it was found
}

func (c *crew) empty() bool { return len(c.fleets)+len(c.sessions) == 0 }

// room counts the crew's free slots.
func (c *crew) room() (slots int) {
	for _, f := range c.fleets {
		slots += f.room
	}
	for _, w := range c.except {
		slots -= w.room
	}
	for _, w := range c.sessions {
		slots += w.room
	}
	return slots
}

// open returns the sessions that have room.
func (c *crew) open() []*session {
	open := slices.Clone(c.sessions)
	for _, f := range c.fleets {
		open = append(open, f.open.items...)
	}
	return slices.DeleteFunc(open, func(w *session) bool { return w.room == 0 || slices.Contains(c.except, w) })
}

func (s *state) crewOf(l *lane) *crew {
	if l.crew == nil || l.crew.version != s.crews {
		l.crew = l.findCrew()
		l.crew.version = s.crews
	}
	return l.crew
}

func (l *lane) findCrew() *crew {
	fleets := l.bestFleets()
	if l.requires == "" && len(l.avoided()) == 0 {
		return &crew{fleets: fleets}
	}
	var members []*session
	for _, f := range fleets {
		members = append(members, l.fitIn(f)...)
	}
	kept, except := leaveOut(members, l.avoided())
	if l.requires != "" {
		return &crew{sessions: kept}
	}
	return &crew{fleets: fleets, except: except}
}

// fitIn returns those sessions of a fleet that meet the lane's requirements.
func (l *lane) fitIn(f *fleet) []*session {
	if l.requires == "" {
		return f.sessions
	}
	return slices.DeleteFunc(slices.Clone(f.sessions), func(w *session) bool { return len(l.requires.Unmet(w.labels)) > 0 })
}

// skill is 3 if a fleet has the lane's step, 1 if it is known to lack it, and otherwise 2.
func (l *lane) skill(f *fleet) int {
	switch {
	case l.step == "" || !strings.Contains(f.steps, "\n"+l.typ+"\t"):
		return 2
	case strings.Contains(f.steps, searchText(l.typ, l.step)):
		return 3
	}
	return 1
}

// bestFleets returns the most skilled of the fleets that have a session fit for the lane.
func (l *lane) bestFleets() (fleets []*fleet) {
	best := 0
	for _, f := range l.counts.fleets {
		own := l.skill(f)
		if own < best || len(l.fitIn(f)) == 0 {
			continue
		}
		if own > best {
			fleets, best = nil, own
		}
		fleets = append(fleets, f)
	}
	return fleets
}

// leaveOut splits sessions into those to keep and those to avoid. It avoids as many of
// the workers as it can, and still keeps a session that takes tasks.
func leaveOut(members []*session, workers []string) (kept, except []*session) {
	isAnother := func(w *session) bool { return w.capacity > 0 && !slices.Contains(workers, w.worker) }
	for len(workers) > 0 && !slices.ContainsFunc(members, isAnother) {
		workers = workers[:len(workers)-1]
	}
	for _, w := range members {
		if slices.Contains(workers, w.worker) {
			except = append(except, w)
		} else {
			kept = append(kept, w)
		}
	}
	return kept, except
}
