package store

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/record"
)

// After a freeze or a partition, a NATS node can briefly answer reads as if it were still the
// leader. It cannot accept writes. So a read is only sure to be current after a write to the same
// stream, called a barrier. All barriers are in this file. A server outside a cluster needs none.

// ReadLinearizable is like Read, but sees every write that was acknowledged before the call.
func (s *Store) ReadLinearizable(ctx context.Context, names []record.Name) ([]*record.Record, error) {
	if err := s.recordsBarrier(ctx); err != nil {
		return nil, err
	}
	return s.Read(ctx, names)
}

// confirm repeats a read from the leader as a linearizable read, for the records at places.
func (s *Store) confirm(ctx context.Context, records []*record.Record, names []record.Name, places []int) error {
	if len(places) == 0 || !s.clustered.Load() {
		return nil
	}
	if err := s.recordsBarrier(ctx); err != nil {
		return err
	}
	return s.readInto(ctx, records, names, places)
}

// barrierName ends like fenceName, so scans pass over it. It leaves the caches alone.
const barrierName = "barrier" + fenceName

// barrier writes data to subject, and returns its sequence number. That is zero if the
// stream has no room, in which case the reads go ahead: they may be needed to make room.
func (s *Store) barrier(ctx context.Context, subject, data string) (uint64, error) {
	seqs, err := s.put(ctx, 1, func(int) *nats.Msg { return &nats.Msg{Subject: subject, Data: []byte(data)} })
	if outOfRoom(err) {
		return 0, nil
	}
	return seqs[0], err
}

func (s *Store) recordsBarrier(ctx context.Context) (err error) {
	if s.clustered.Load() {
		_, err = s.barrier(ctx, s.subject(barrierName), "")
	}
	return err
}

// blobsBarrier writes a barrier to the blobs stream. It stays there until done is called.
func (s *Store) blobsBarrier(ctx context.Context) (done func(), err error) {
	seq, err := s.barrier(ctx, s.blobs.prefix+barrierName, "")
	return func() {
		if seq != 0 {
			_ = s.remove(ctx, s.blobs, []uint64{seq}) // a failure only wastes a few bytes
		}
	}, err
}

// confirmBlobs is getBlobs after a barrier.
func (s *Store) confirmBlobs(ctx context.Context, values []record.Value) ([]message, error) {
	done, err := s.blobsBarrier(ctx)
	if err != nil {
		return nil, err
	}
	defer done()
	return s.getBlobs(ctx, values)
}

// Barrier makes the reads and scans that follow it linearizable, for records and tags.
func (s *Store) Barrier(ctx context.Context) error {
	if !s.clustered.Load() {
		return nil
	}
	seq, err := s.barrier(ctx, s.tags.prefix+barrierName, "")
	if seq != 0 {
		err = s.remove(ctx, s.tags, []uint64{seq})
	}
	return cmp.Or(err, s.recordsBarrier(ctx))
}

// CatchUp waits until every submission that was acknowledged before the call has been
// admitted. The reads and scans that follow it see all their records.
func (s *Store) CatchUp(ctx context.Context) error {
	if _, err := s.awaitIntake(ctx, 0, nil); err != nil {
		return err
	}
	return s.Barrier(ctx)
}

// CatchUpBriefly is a best-effort CatchUp for overviews, where a stale answer is better than none.
// It writes nothing, and gives up after a second.
func (s *Store) CatchUpBriefly(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	var last uint64
	_ = s.shutdown.Poll(ctx, func() (bool, error) {
		intake, err := s.IntakeState(ctx)
		last = cmp.Or(last, intake.Last)
		return intake.Done >= last, err
	})
}

// searchBeforeBarrier is how long a search tries before it writes a barrier.
const searchBeforeBarrier = 20 * time.Millisecond

// Search calls search, which reads records, until it reports success. If it keeps failing, the
// last call comes after the store has caught up, so a record that this call misses is not stored.
func (s *Store) Search(ctx context.Context, search func() (found bool, err error)) error {
	if found, err := search(); found || err != nil {
		return err
	}
	if found, err := s.awaitIntake(ctx, searchBeforeBarrier, search); found || err != nil {
		return err
	}
	if err := s.recordsBarrier(ctx); err != nil {
		return err
	}
	_, err := search()
	return err
}

// awaitIntake waits until the messages now in the intake have been admitted. It stops early if
// search, which may be nil, succeeds. It writes the intake's barrier after delay at the latest.
func (s *Store) awaitIntake(ctx context.Context, delay time.Duration, search func() (bool, error)) (found bool, err error) {
	var last uint64
	began, sure := time.Now(), false
	err = s.shutdown.Poll(ctx, func() (bool, error) {
		intake, err := s.IntakeState(ctx)
		if err != nil {
			return false, err
		}
		last = cmp.Or(last, intake.Last)
		sure = sure || !intake.Replicated || !intake.Open
		if sure && intake.Done >= last {
			return true, nil
		}
		if search != nil {
			if found, err = search(); found || err != nil {
				return found, err
			}
		}
		if !sure && (intake.Done >= last || time.Since(began) >= delay) {
			sure = true
			last, err = s.barrier(ctx, s.namespace.Submit(), "[]") // a message without submissions
		}
		return false, err
	})
	if errors.Is(err, context.DeadlineExceeded) {
		err = errors.New("earlier submissions are still being admitted")
	}
	return found, err
}
