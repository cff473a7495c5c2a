package record

import (
	"slices"

	"github.com/taskweir/taskweir/schema"
)

// MaxWatchers is how many reply subjects a record keeps. One more evicts the oldest that is
// not the first watcher of any task, because that one is usually the submitter's.
const MaxWatchers = 1000

// An Interest is what a watcher wants to hear.
type Interest uint8

// The interests. The numbers are stored.
const (
	AllEvents   Interest = 0 // every status, in arrays
	FinalEvents Interest = 1 // final statuses, in arrays
	FinalAnswer Interest = 2 // the final status by itself, as the answer to a request
)

// A Watcher is a subject that hears of some of a record's tasks.
type Watcher struct {
	Subject  string
	Interest Interest
	Members  Members
	// Duplicate says that the watcher is a run request whose id was taken already.
	Duplicate bool
}

// Watches reports whether adding w would change nothing. Final tasks need no
// new watchers.
func (r *Record) Watches(w Watcher) bool {
	missing := w.Members & r.Unfinished()
	for _, known := range r.Watchers {
		if known.Subject == w.Subject && known.Interest.covers(w.Interest) {
			missing &^= known.Members
		}
	}
	return missing == 0
}

func (i Interest) covers(other Interest) bool {
	return i == other || i == AllEvents && other == FinalEvents
}

// Watch adds w. No subject hears of one task twice.
func (r *Record) Watch(w Watcher) {
	w.Members &= r.All()
	place := len(r.Watchers)
	for i := range r.Watchers {
		known := &r.Watchers[i]
		if known.Subject != w.Subject {
			continue
		}
		switch place = min(place, i); {
		case known.Interest == w.Interest:
			w.Members |= known.Members
			known.Members = 0
		case known.Interest.covers(w.Interest):
			w.Members &^= known.Members
		case w.Interest.covers(known.Interest):
			known.Members &^= w.Members
		}
	}
	r.Watchers = slices.DeleteFunc(slices.Insert(r.Watchers, place, w), func(w Watcher) bool { return w.Members == 0 })
	if len(r.Watchers) > MaxWatchers {
		r.evictWatcher()
	}
}

func (r *Record) evictWatcher() {
	var watched Members
	for i, w := range r.Watchers {
		if w.Members&^watched == 0 {
			r.Watchers = slices.Delete(r.Watchers, i, i+1)
			return
		}
		watched |= w.Members
	}
}

// WithWatchers returns a copy of r with the watchers added. It returns nil if r is
// nil or has them all.
func (r *Record) WithWatchers(watchers ...Watcher) (next *Record) {
	for _, w := range watchers {
		if r != nil && !r.Watches(w) {
			if next == nil {
				next = r.Clone()
			}
			next.Watch(w)
		}
	}
	return next
}

// InterestIn returns the interest of a watcher that asked for those events.
func InterestIn(events schema.Events) Interest {
	if events == schema.EventsFinal {
		return FinalEvents
	}
	return AllEvents
}
