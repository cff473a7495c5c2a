package store

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/record"
)

// Chunk is about how many records a caller should update at once. The first tasks of
// a large submission can then start while the rest are written.
const Chunk = 512

// A Purpose tells [Store.Update] what to expect and what to guard.
type Purpose int

// Advance, Create and Cancel are the purposes of an update.
const (
	Advance Purpose = iota // the records probably exist
	Create                 // the records probably do not exist
	Cancel                 // the change stops tasks that hold no lease; see [Store.ReadCached]
)

// An Edit returns the new version of the record at index i, or nil for no change. current is nil
// if there is no record, and must not be modified. An Edit may be called several times for one
// record. Only the last call counts.
type Edit func(i int, current *record.Record) *record.Record

// A Change is a record before and after an update. Either is nil if there was
// no record, and they are the same pointer if nothing was written.
type Change struct{ Before, After *record.Record }

// Written reports whether the update changed the record.
func (c Change) Written() bool { return c.Before != c.After }

// Update edits the named records by compare-and-set. The names must be distinct. It starts from
// the cache, and reads a record only if the cache turns out wrong. If edit leaves a record
// unchanged, Update confirms it with a linearizable read, so that decision is as safe as a write.
// A record of a newer format is never written. After an error, any record may have been changed.
func (s *Store) Update(ctx context.Context, purpose Purpose, names []record.Name, edit Edit) ([]Change, error) {
	if purpose == Cancel {
		defer time.Sleep(cancelLag)
	}
	if err := s.locks.acquire(ctx, names); err != nil {
		return nil, err
	}
	defer s.locks.release(names)

	u := update{
		Store: s, purpose: purpose, names: names, edit: edit,
		current: make([]*record.Record, len(names)),
		changes: make([]Change, len(names)),
	}
	guessed, unknown := u.guess()
	unknown, err := u.try(ctx, guessed, unknown)
	for round := 0; err == nil && len(unknown) > 0; round++ {
		if round > 1 { // other coordinators keep winning, so back off for a random time
			time.Sleep(rand.N(time.Duration(min(round, 20)) * 200 * time.Microsecond))
		}
		unknown, err = u.try(ctx, nil, unknown)
	}
	return u.changes, err
}

// An update is the state of one call of Update. Its methods pass around places:
// indexes into names, current and changes.
type update struct {
	*Store
	purpose Purpose
	names   []record.Name
	edit    Edit
	current []*record.Record
	changes []Change
	// confirmed says that a barrier was written, so the reads from now on need none.
	confirmed bool
}

func (u *update) guess() (guessed, unknown []int) {
	for i, name := range u.names {
		if u.current[i] = u.cache.get(name).record; u.current[i] != nil || u.purpose == Create {
			guessed = append(guessed, i)
		} else {
			unknown = append(unknown, i)
		}
	}
	return guessed, unknown
}

// try reads the unknown records, edits those and the guessed ones, and returns
// the places that need another try.
func (u *update) try(ctx context.Context, guessed, unknown []int) (again []int, err error) {
	if err := u.readInto(ctx, u.current, u.names, unknown); err != nil {
		return nil, err
	}
	var edited, left []int
	for n, i := range append(guessed, unknown...) {
		next := u.edit(i, u.current[i])
		switch {
		case next != nil && !u.current[i].TooNew():
			u.changes[i] = Change{u.current[i], next}
			edited = append(edited, i)
		case n < len(guessed):
			again = append(again, i) // only a write proves a guess right
		default:
			u.changes[i] = Change{u.current[i], u.current[i]}
			left = append(left, i)
		}
	}
	lost, err := u.write(ctx, edited)
	if err == nil && len(left) > 0 && !u.confirmed {
		u.confirmed = true
		err = u.confirm(ctx, u.current, u.names, left)
	}
	for _, i := range left {
		if revisionOf(u.current[i]) != revisionOf(u.changes[i].Before) {
			again = append(again, i)
		}
	}
	return append(again, lost...), err
}

func revisionOf(r *record.Record) uint64 {
	if r == nil {
		return 0
	}
	return r.Revision
}

// write stores the edited records, and returns the places that lost to another write.
func (u *update) write(ctx context.Context, places []int) (lost []int, err error) {
	done, err := u.reserve(ctx, places)
	if err != nil {
		return nil, err
	}
	defer done()
	if u.purpose == Cancel && len(places) > 0 {
		if _, err := u.Fence(ctx); err != nil {
			return nil, err
		}
	}
	added := map[int]bool{} // the places with new blobs or entries
	if err := u.spill(ctx, places, added); err != nil {
		return nil, err
	}
	if err := u.writeTags(ctx, places, added); err != nil {
		return nil, err
	}
	buffer := codec.Borrow()
	defer func() { codec.Return(buffer) }()
	sent := time.Now()
	sizes := make([]int, len(places))
	revisions, err := u.put(ctx, len(places), func(n int) *nats.Msg {
		change := u.changes[places[n]]
		buffer = change.After.Append(buffer[:0])
		sizes[n] = len(buffer)
		return replacing(u.subject(u.names[places[n]]), revisionOf(change.Before), buffer)
	})
	if err != nil {
		return nil, fmt.Errorf("write records: %w", err)
	}
	for n, i := range places {
		if revisions[n] == 0 {
			lost = append(lost, i)
			continue
		}
		u.changes[i].After.Revision = revisions[n]
		u.cache.put(u.names[i], u.changes[i].After, sizes[n], sent)
	}
	u.noteWrites(places, revisions)
	_ = u.removeOrphans(ctx, places, lost, added) // a failure only wastes their room
	return lost, nil
}
