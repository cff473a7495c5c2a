package throttle

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"
)

var errBadReply = errors.New("redis: the throttle's script gave an ill-formed answer")

// A reply reads the flat list that a script returns. After a value that is
// missing or of the wrong type it yields zeros, and err is set.
type reply struct {
	values []any
	err    error
}

func take[T int64 | string](r *reply) (value T) {
	ok := len(r.values) > 0
	if ok {
		value, ok = r.values[0].(T)
		r.values = r.values[1:]
	}
	if !ok {
		r.values, r.err = nil, errBadReply
	}
	return value
}

func (r *reply) text() string  { return take[string](r) }
func (r *reply) number() int64 { return take[int64](r) }
func (r *reply) count() int    { return int(r.number()) }
func (r *reply) flag() bool    { return r.number() != 0 }
func (r *reply) stamp() Stamp  { return Stamp(r.number()) }

func (r *reply) members() Members {
	var bytes [8]byte
	copy(bytes[:], r.text())
	return Members(binary.BigEndian.Uint64(bytes[:]))
}

// list reads a count and that many items.
func list[T any](r *reply, read func() T) []T {
	n := min(r.count(), len(r.values))
	if n <= 0 {
		return nil
	}
	items := make([]T, n)
	for i := range items {
		items[i] = read()
	}
	return items
}

func (r *reply) result(epoch uint64) Result {
	return Result{
		Epoch:     epoch,
		Watermark: uint64(r.number()),
		Issued:    r.stamp(),
		Wake:      time.Duration(r.number()) * time.Microsecond,
		Expired:   list(r, r.text),
		Batches:   list(r, r.batch),
	}
}

func (r *reply) batch() Batch {
	b := Batch{Session: r.text(), Worker: r.text(), Stamp: r.stamp()}
	b.Stamp, b.Standby = splitStandby(b.Stamp)
	b.Grants = list(r, r.grant)
	return b
}

// splitStandby reads a stamp that is negative for standbys, which format 1 does not have.
func splitStandby(signed Stamp) (stamp Stamp, standby bool) {
	return max(signed, -signed), signed < 0
}

func (r *reply) grant() Grant {
	return Grant{Ticket: r.text(), Members: r.members(), Recheck: r.flag()}
}

func (r *reply) leases() []Lease {
	return sortLeases(list(r, func() Lease {
		l := Lease{Session: r.text(), Worker: r.text(), Ticket: r.text(), Stamp: r.stamp(), Members: r.members(), Arrived: r.flag()}
		l.Stamp, l.Standby = splitStandby(l.Stamp)
		return l
	}))
}

func (r *reply) stats(epoch uint64) Stats {
	stats := newStats(epoch, uint64(r.number()), r.count())
	r.holds(&stats, "")
	stats.setEnded("", r.count())
	for len(r.values) > 0 {
		name := r.text()
		if counts := (TypeStats{Queued: r.count(), Scheduled: r.count(), Running: r.count(), Workers: r.count()}); counts != (TypeStats{}) {
			stats.Types[name] = counts
		}
		const orderBytes = 8
		if fronts := list(r, r.text); len(fronts) > 0 && len(slices.Min(fronts)) > orderBytes {
			stats.Oldest[name] = slices.Min(fronts)[orderBytes:]
		}
		r.holds(&stats, name)
		stats.setEnded(name, r.count())
	}
	return stats
}

func (r *reply) holds(stats *Stats, typ string) {
	for range min(r.count(), len(r.values)) {
		key := TypeReason{typ, Reason(r.text())}
		stats.HeldBack[key] += time.Duration(r.number()) * time.Microsecond
	}
}
