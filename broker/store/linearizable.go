package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/record"
)

// A NATS node that returns from a freeze or a partition can answer reads for a moment
// as the leader that it no longer is. It cannot take writes. So a read is sure to be
// current only after a write to the same stream, called a barrier. The barriers are
// all in this file, and a server that is not in a cluster needs none.

// ReadLinearizable is Read that sees every write which was acknowledged before the call.
func (s *Store) ReadLinearizable(ctx context.Context, names []record.Name) ([]*record.Record, error) {
	if err := s.recordsBarrier(ctx); err != nil {
		return nil, err
	}
	return s.Read(ctx, names)
}

// confirm reads again, linearizably, the records at places, which were just read from the leader.
func (s *Store) confirm(ctx context.Context, records []*record.Record, names []record.Name, places []int) error {
	if len(places) == 0 || !s.clustered.Load() {
		return nil
	}
	if err := s.recordsBarrier(ctx); err != nil {
		return err
	}
	return s.readInto(ctx, records, names, places)
}

func (s *Store) recordsBarrier(ctx context.Context) (err error) {
	if s.clustered.Load() {
		_, err = s.Fence(ctx)
	}
	return err
}

// Barrier makes the reads and scans that follow it linearizable, for records and tags.
func (s *Store) Barrier(ctx context.Context) error {
	if !s.clustered.Load() {
		return nil
	}
	subject := s.tags.prefix + fenceName
	seqs, err := s.put(ctx, 1, func(int) *nats.Msg { return &nats.Msg{Subject: subject} })
	if err != nil {
		return fmt.Errorf("write to the tags: %w", err)
	}
	return cmp.Or(s.purge(ctx, s.tags, subject, seqs[0]), s.recordsBarrier(ctx))
}

// CatchUp waits until every submission that was acknowledged before the call has been
// admitted. The reads and scans that follow it see all their records.
func (s *Store) CatchUp(ctx context.Context) error {
	if _, err := s.awaitIntake(ctx, 0, nil); err != nil {
		return err
	}
	return s.Barrier(ctx)
}

// CatchUpBriefly is CatchUp for an overview, which is better late than never. It
// writes nothing, and gives up after a second.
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

// searchBeforeBarrier is how long a search hopes to succeed without a barrier.
const searchBeforeBarrier = 20 * time.Millisecond

// Search calls search, which reads records, until it has found all that it wants. Its
// last call comes after the store has caught up, so what it misses then is not stored.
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

// awaitIntake waits until all that is in the intake now has been admitted. It stops
// early if search, which may be nil, succeeds. The intake's barrier waits for delay.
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
			last, err = s.intakeBarrier(ctx)
		}
		return false, err
	})
	if errors.Is(err, context.DeadlineExceeded) {
		err = errors.New("earlier submissions are still being admitted")
	}
	return found, err
}

// intakeBarrier stores a message without submissions, and returns its number, which is
// above that of every earlier publish. It returns zero if the intake is closed or full.
func (s *Store) intakeBarrier(ctx context.Context) (uint64, error) {
	seqs, err := s.put(ctx, 1, func(int) *nats.Msg { return &nats.Msg{Subject: s.namespace.Submit(), Data: []byte("[]")} })
	if hasCode(err, codeNoStorage) || hasCode(err, codeStoreFailed) {
		return 0, nil
	}
	return seqs[0], err
}
