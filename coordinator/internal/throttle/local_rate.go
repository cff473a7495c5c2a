package throttle

import "slices"

// A bucket counts the starts of a short span, under the time of the last.
type bucket struct {
	last  Stamp
	tasks int
}

func (k *kind) before(other *kind) bool { return k.refillAt < other.refillAt }

func (k *kind) period() Stamp { return Stamp(k.limits.Per.Microseconds()) }

// quota is how many more tasks the type's rate lets start now.
func (k *kind) quota(now Stamp) int {
	used := 0
	for _, b := range k.starts {
		if b.last+k.period() > now {
			used += b.tasks
		}
	}
	return headroom(k.limits.Rate, used)
}

func (k *kind) noteStarts(tasks int, now Stamp) {
	if k.limits.Rate == 0 {
		return
	}
	width := max(k.period()/rateBuckets, 1)
	if n := len(k.starts); n > 0 && k.starts[n-1].last/width >= now/width {
		k.starts[n-1] = bucket{max(k.starts[n-1].last, now), k.starts[n-1].tasks + tasks}
	} else {
		k.starts = append(k.starts, bucket{now, tasks})
	}
}

// settleRate forgets old starts, and sets the time at which the type may go on.
func (s *state) settleRate(k *kind) {
	k.starts = slices.DeleteFunc(k.starts, func(b bucket) bool { return b.last+k.period() <= s.now })
	waits := k.queued > 0 && k.quota(s.now) <= 0
	if waits {
		k.refillAt = k.starts[0].last + k.period()
	}
	s.refills.set(k, waits)
}

// refill touches the types whose rates allow more starts by now.
func (s *state) refill() {
	for !s.refills.empty() && s.refills.first().refillAt <= s.now {
		s.refills.set(s.touch(s.refills.first()), false)
	}
}
