package throttle

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"math"
	"math/bits"
	"slices"
	"strings"
	"time"

	"github.com/taskweir/taskweir/internal/label"
)

// The numbers that both implementations decide by. The scripts get them from here.
const (
	// maxPromoted and maxGranted keep a step short: they bound the due tickets
	// that it queues and the tasks that it grants.
	maxPromoted = 1000
	maxGranted  = 4096
	// maxMoves does so too: it bounds the lanes and queues that a step wakes or parks.
	maxMoves = 256
	// wokenAtOnce is how many waiters of a gate try again before the gate is looked at anew.
	wokenAtOnce = 16
	// minStandbySlots is how many slots a session needs to get standbys. A standby can be overtaken,
	// and with fewer slots, users can tell the order in which tasks start.
	minStandbySlots = 4
	// roundLanes is how many lanes share the room at a time. With more, hundreds
	// of waiting lanes would split their tickets into tiny grants.
	roundLanes = 4
	// crowdedTurn caps a turn in a full round, as more lanes may wait behind it.
	crowdedTurn = 64
	// rateBuckets is the number of buckets in a rate's period. A start counts until
	// the last start in its bucket is one period old.
	rateBuckets = 32
	// firstTurn is where the count of turns starts. The numbers below it put
	// sessions that were never served first, in the order in which they came.
	firstTurn = 1 << 48
)

// maxNumber bounds what is counted and compared in Lua, whose numbers are exact
// only up to here.
const maxNumber = 1<<53 - 1

// maxLead is how far ahead of the time an adopted stamp may be. The bound has to
// move: later stamps go on from an adopted one, so a single worker that stated a
// fixed bound would have every other worker's heartbeats refused.
const maxLead = 10 * 365 * 24 * time.Hour

func (m Members) count() int { return bits.OnesCount64(uint64(m)) }

// lowest returns the n lowest members.
func (m Members) lowest(n int) Members {
	if m.count() <= n {
		return m
	}
	rest := m
	for range n {
		rest &= rest - 1
	}
	return m &^ rest
}

// dueStamp returns the earliest start, which is zero for "now".
func (o Offer) dueStamp() Stamp {
	switch {
	case o.Due.Before(time.UnixMicro(0)):
		return 0
	case o.Due.After(time.UnixMicro(maxNumber)):
		return maxNumber
	}
	return Stamp(o.Due.UnixMicro())
}

// capacity keeps sums and products of sessions' room exact.
func (h *Heartbeat) capacity() int { return min(max(h.Capacity, 0), math.MaxUint16) }

// fleet names the sessions that are like this one, and lists each of its types once.
func (h *Heartbeat) fleet() (id string, types []string) {
	types = slices.Compact(slices.Sorted(slices.Values(h.Types)))
	sum := sha256.Sum256(append(fmt.Append(packStrings(types), h.Priority, len(h.Warm) > 0), h.steps()...))
	return string(sum[:12]), types
}

// steps returns the session's steps as one text, like [Heartbeat.warmth].
func (h *Heartbeat) steps() string {
	var text strings.Builder
	for _, typ := range slices.Sorted(maps.Keys(h.Steps)) {
		for _, step := range slices.Sorted(slices.Values(h.Steps[typ])) {
			text.WriteString(searchText(typ, step))
		}
	}
	return text.String()
}

// warmth returns the session's warm tasks as one text, in which to look for a [searchText].
func (h *Heartbeat) warmth() string {
	var text strings.Builder
	for _, w := range h.Warm {
		text.WriteString(searchText(w.Type, w.Env))
	}
	return text.String()
}

func searchText(typ, detail string) string { return "\n" + typ + "\t" + detail + "\n" }

func (s Step) validate(now time.Time) error {
	for _, o := range s.Offers {
		if o.Priority < 0 || o.Priority > math.MaxUint8 {
			return fmt.Errorf("ticket %q: priority %d is not from 0 to 255", o.Ticket, o.Priority)
		}
		if o.Order > maxNumber {
			return fmt.Errorf("ticket %q: order %d is not below 2^53", o.Ticket, o.Order)
		}
	}
	if s.Sweep != nil && s.Sweep.To >= maxNumber {
		return fmt.Errorf("sweep: revision %d is too high", s.Sweep.To)
	}
	if s.Heartbeat != nil {
		latest := Stamp(now.Add(maxLead).UnixMicro())
		for _, h := range s.Heartbeat.Holding {
			if h.Stamp < 0 || h.Stamp > latest {
				return fmt.Errorf("held ticket %q: stamp %d is negative or years ahead", h.Ticket, h.Stamp)
			}
		}
	}
	return nil
}

func (r Reset) validate() error {
	if r.Epoch >= maxNumber {
		return fmt.Errorf("epoch %d is too high", r.Epoch)
	}
	return nil
}

func sortLeases(leases []Lease) []Lease {
	slices.SortFunc(leases, func(a, b Lease) int {
		return cmp.Or(cmp.Compare(a.Stamp, b.Stamp), strings.Compare(a.Session, b.Session), strings.Compare(a.Ticket, b.Ticket),
			cmp.Compare(a.Members, b.Members))
	})
	return leases
}

// A demand is what the tickets of one lane have in common.
type demand struct {
	typ       string
	priority  int // unknownPriority for tickets that are known only from heartbeats
	env, step string
	requires  label.Requirements
	avoid     [MaxAvoided]string
}

const unknownPriority = -1

func (o *Offer) demand() demand {
	return demand{typ: o.Type, priority: o.Priority, env: o.Env, step: o.Step, requires: o.Requires, avoid: o.Avoid}
}

func (h *Held) demand() demand { return demand{typ: h.Type, priority: unknownPriority} }

// avoided returns the workers to avoid.
func (d *demand) avoided() []string {
	if end := slices.Index(d.avoid[:], ""); end >= 0 {
		return d.avoid[:end]
	}
	return d.avoid[:]
}
