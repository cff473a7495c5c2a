package store

import (
	"cmp"
	"context"

	"github.com/taskweir/taskweir/broker/store/internal/layout"
	"github.com/taskweir/taskweir/internal/record"
)

// Format returns the storage format that is in force, as far as this store knows. Nothing may be
// stored that a release of that format would misread. It never falls.
func (s *Store) Format() int { return int(s.format.Load()) }

// NewestFormat returns the newest storage format that this replica agrees to.
func (s *Store) NewestFormat() int {
	return max(cmp.Or(s.mender.cfg.Format, record.Format), s.Format())
}

// ReadFormat is like Format, but asks JetStream unless no later format is known.
func (s *Store) ReadFormat(ctx context.Context) (int, error) {
	if s.Format() < record.Format {
		info, err := s.info(ctx, s.records, "")
		if err != nil {
			return 0, err
		}
		s.noteFormat(layout.FormatOf(info.Config))
	}
	return s.Format(), nil
}

// RaiseFormat puts a newer format in force. From then on, older releases refuse to start. Call it
// from the goroutine that calls [Store.Mend].
func (s *Store) RaiseFormat(ctx context.Context, format int) error {
	info, err := s.info(ctx, s.records, "")
	if err == nil {
		_, err = s.js.UpdateStream(ctx, layout.WithFormat(info.Config, format))
	}
	if err != nil {
		return explain("raise the storage format", err)
	}
	s.noteFormat(format)
	return s.Mend(ctx) // which marks the other streams
}

func (s *Store) noteFormat(format int) {
	for known := s.format.Load(); known < int64(format) && format <= record.Format; known = s.format.Load() {
		s.format.CompareAndSwap(known, int64(format))
	}
}
