package throttle

import (
	"time"

	"github.com/taskweir/taskweir/schema"
)

// Stats counts tasks and workers.
type Stats struct {
	Epoch     uint64
	Watermark uint64
	// Awaited counts the sessions that keep the epoch from granting anything.
	Awaited int
	// Types holds the types that have a count above zero.
	Types map[string]TypeStats
	// Oldest names, for each type with queued tasks, the ticket of the lowest Order.
	Oldest map[string]string
	// HeldBack tells for how long no queued task of a type could start, by the
	// cause. It starts anew with each epoch, and when a type has been out of use.
	// The global limit is under the type "", and its time is also each type's Busy.
	HeldBack map[TypeReason]time.Duration
	// Ended counts the slots that were released without being returned, by type,
	// and in all under "". It starts anew when HeldBack does, and holds no zeros.
	Ended map[string]int
}

func newStats(epoch, watermark uint64, awaited int) Stats {
	return Stats{
		Epoch: epoch, Watermark: watermark, Awaited: awaited,
		Types: map[string]TypeStats{}, Oldest: map[string]string{}, HeldBack: map[TypeReason]time.Duration{},
		Ended: map[string]int{},
	}
}

func (s *Stats) setEnded(typ string, slots int) {
	if slots > 0 {
		s.Ended[typ] = slots
	}
}

// TypeStats counts the tasks and workers of one type. Standbys count as queued.
type TypeStats struct {
	Queued, Scheduled, Running, Workers int
}

// A Reason is what keeps a queued task from running.
type Reason = schema.ReasonCode

// A TypeReason is a [Reason] that applies to one type.
type TypeReason struct {
	Type   string
	Reason Reason
}
