package store

import (
	"context"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker/store/internal/index"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/record"
)

// NATS notes on disk that a message was deleted, but not that a newer one replaced it. So after a
// crash, a subject whose last version was deleted has the newest of the replaced versions that are
// still in the files. For a record, that is usually a task that has yet to run. There are two guards:
//
//   - A record that is deleted singly is first written again. What comes back is then final, and
//     retention removes it.
//   - A purge first notes its floor, so that it can be repeated. That needs no write for each record.
//
// The first guard fails if NATS has compacted the file with the final version, but not the one with
// an unfinished version. It compacts a file when over half of it is no longer in use.

// rewrite stores the given versions of records again, and returns the versions to delete. It
// leaves out the records that have changed since.
func (s *Store) rewrite(ctx context.Context, records []*record.Record) ([]*record.Record, error) {
	var readable, current []*record.Record
	for _, r := range records {
		if r.Unreadable == nil {
			readable = append(readable, r)
		} else {
			current = append(current, r)
		}
	}
	buffer := codec.Borrow()
	defer func() { codec.Return(buffer) }()
	err := s.pipe.roundTrips(ctx, len(readable), readWindow,
		func(i int) *nats.Msg {
			r := readable[i]
			buffer = r.Append(buffer[:0])
			return replacing(s.subject(r.Name()), r.Revision, buffer)
		},
		func(i int, data []byte) error {
			answer, err := parseAnswer(data)
			switch {
			case err == nil:
				s.noteDeleted(s.records, index.Only(readable[i].Revision))
				again := *readable[i]
				again.Revision = answer.Seq
				current = append(current, &again)
			case outOfRoom(err): // evicting is what makes room
				current = append(current, readable[i])
			case !hasCode(err, jetstream.JSErrCodeStreamWrongLastSequence) && !hasCode(err, codeWriteInFlight):
				return err
			}
			return nil
		})
	if err != nil {
		return nil, fmt.Errorf("write records before their removal: %w", err)
	}
	return current, nil
}

// floorKey names the document with the revision up to which the records were last purged.
const floorKey = "records"

func (s *Store) floors() Collection[uint64] { return NewCollection[uint64](s, "floor") }

// purgeRecords deletes all the records up to a revision.
func (s *Store) purgeRecords(ctx context.Context, upTo uint64) error {
	floor, err := s.floors().Get(ctx, floorKey)
	if err != nil {
		return err
	}
	floor.Value = upTo
	err = s.floors().Put(ctx, &floor)
	if err != nil && !outOfRoom(err) && !errors.Is(err, ErrConflict) {
		return err
	}
	return s.purge(ctx, s.records, "", upTo)
}

// RepeatPurge deletes the purged records that a crash of NATS has brought back. first is the lowest
// revision in the stream. Call it before the records are scanned for tasks to run.
func (s *Store) RepeatPurge(ctx context.Context, first uint64) error {
	floor, err := s.floors().Get(ctx, floorKey)
	if err != nil || first == 0 {
		return err
	}
	for after := first - 1; after < floor.Value; {
		segment, err := s.ScanUpTo(ctx, after, floor.Value)
		if err != nil || segment.To == after {
			return err
		}
		var revived []uint64
		for _, r := range segment.Records {
			if r.At <= floor.Written { // a stream that has lost its end gives the same revisions to new records
				revived = append(revived, r.Revision)
			}
		}
		if err := s.remove(ctx, s.records, revived); err != nil {
			return err
		}
		after = segment.To
	}
	return nil
}
