package store

import (
	"context"
	"fmt"
	"maps"
	"sync"
	"sync/atomic"

	"github.com/taskweir/taskweir/broker/store/internal/layout"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/loop"
)

// Usage says how full storage is.
type Usage struct {
	layout.Usage
	// Bytes is the size of the records and their blobs.
	Bytes int64
}

// Full returns the cause for refusing what needs more storage.
func (u Usage) Full() *loop.Cause {
	limit := fmt.Sprintf("it is limited to %d bytes", u.Limit)
	if u.Bound != "" {
		limit += " to stay within " + u.Bound
	}
	return &loop.Cause{Code: "storage_full", Message: "storage is full: " + limit + "; let tasks finish, keep fewer finished ones, or raise the limit"}
}

// capacity is what the last inspection found.
type capacity struct {
	space   layout.Space
	streams layout.Streams
}

// Usage measures the records and their blobs.
func (s *Store) Usage(ctx context.Context) (usage Usage, err error) {
	known := s.room.known.Load()
	streams := maps.Clone(known.streams)
	for _, role := range []layout.Role{layout.Records, layout.Blobs} {
		if streams[role], err = s.info(ctx, streamOf(s.namespace, role), ""); err != nil {
			return Usage{}, err
		}
	}
	return Usage{known.space.Usage(streams), streams.Bytes(layout.Records, layout.Blobs)}, nil
}

// Bytes returns the size of the records and their blobs.
func (s *Store) Bytes(ctx context.Context) (int64, error) {
	usage, err := s.Usage(ctx)
	return usage.Bytes, err
}

// A room paces the writes where NATS has little storage. There, the writes between two sweeps could
// use it all up, and then not even a lease or a deletion could be stored.
type room struct {
	known atomic.Pointer[capacity]
	tight atomic.Bool

	mu    sync.Mutex
	usage Usage
	// added is the growth that usage may not include, and writing the part of it that is under way.
	added, writing int64
}

const (
	// smallGrowth is always allowed. It covers a cancel, or the failure of a lost attempt.
	smallGrowth = 1 << 10
	// messageOverhead is about what JetStream stores beside a record.
	messageOverhead = 128
)

// reserve accounts for the edited records before they are written. It closes the intake as soon as
// storage is over its limit, and refuses growth that would take the last of the room. Admission is
// never refused: it only moves bytes out of the intake. Call done after the write.
func (u *update) reserve(ctx context.Context, places []int) (done func(), err error) {
	r := &u.room
	if !r.tight.Load() {
		return func() {}, nil
	}
	growth := u.growth(places)
	if growth <= 0 {
		return func() {}, nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	refused := func() bool { return u.purpose != Create && growth > smallGrowth && r.added+growth > r.usage.Headroom }
	if r.added+growth > r.usage.Limit/16 || refused() {
		if err := u.remeasure(ctx); err != nil {
			return nil, err
		}
	}
	if refused() {
		return nil, r.usage.Full()
	}
	r.added, r.writing = r.added+growth, r.writing+growth
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.writing -= growth
	}, nil
}

// remeasure needs the room's lock.
func (s *Store) remeasure(ctx context.Context) error {
	usage, err := s.Usage(ctx)
	if err != nil {
		return err
	}
	s.room.usage, s.room.added = usage, s.room.writing
	if usage.Used <= usage.Limit {
		return nil
	}
	if intake, err := s.IntakeState(ctx); err == nil && intake.Open {
		_ = s.SetIntakeOpen(ctx, false) // the next sweep tries again, and reports a failure
	}
	return nil
}

// growth returns about how many bytes the edits add.
func (u *update) growth(places []int) (bytes int64) {
	buffer := codec.Borrow()
	defer func() { codec.Return(buffer) }()
	for _, i := range places {
		change := u.changes[i]
		buffer = change.After.Append(buffer[:0])
		bytes += int64(len(buffer) + messageOverhead)
		if change.Before != nil {
			buffer = change.Before.Append(buffer[:0])
			bytes -= int64(len(buffer) + messageOverhead)
		}
	}
	return bytes
}
