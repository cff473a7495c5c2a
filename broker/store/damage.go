package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"sync"

	"github.com/taskweir/taskweir/internal/record"
)

// A message that cannot be read stops nothing. The store counts it, logs it, and goes on without it.

// The kinds of unreadable message. They label a metric.
const (
	kindRecord   = "record"
	kindNewer    = "newer_record"
	kindTag      = "tag"
	kindBlob     = "blob"
	kindDocument = "document"
)

const (
	// maxDamageKnown bounds the messages that are remembered, so that each is counted once.
	maxDamageKnown = 10_000
	// After the first maxDamageLines messages, only each damageLineEvery-th is logged.
	maxDamageLines, damageLineEvery = 20, 1000
)

// ErrGone means that a blob is missing. That is normal if its record has changed since it was
// read. See [Store.Damaged].
var ErrGone = errors.New("is gone")

// damage is what this store has found unreadable.
type damage struct {
	mu     sync.Mutex
	log    *slog.Logger
	known  map[damaged]bool
	counts map[string]int
	total  int
}

type damaged struct {
	kind string
	seq  uint64
}

// LogDamageTo sets where unreadable messages are logged.
func (s *Store) LogDamageTo(log *slog.Logger) {
	s.damage.mu.Lock()
	defer s.damage.mu.Unlock()
	s.damage.log = log
}

// Unreadable returns how many unreadable messages of each kind this store has met.
func (s *Store) Unreadable() map[string]int {
	counts := map[string]int{kindRecord: 0, kindNewer: 0, kindTag: 0, kindBlob: 0, kindDocument: 0}
	s.damage.mu.Lock()
	defer s.damage.mu.Unlock()
	maps.Copy(counts, s.damage.counts)
	return counts
}

func (d *damage) inRecords() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.counts[kindRecord]+d.counts[kindNewer] > 0
}

func (d *damage) note(kind string, in stream, seq uint64, cause error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.known[damaged{kind, seq}] {
		return
	}
	if d.known == nil || len(d.known) == maxDamageKnown {
		d.known = map[damaged]bool{}
	}
	if d.counts == nil {
		d.counts = map[string]int{}
	}
	d.known[damaged{kind, seq}] = true
	d.counts[kind]++
	d.total++
	if d.log != nil && (d.total <= maxDamageLines || d.total%damageLineEvery == 0) {
		d.log.Warn("skipping a stored message that is malformed, missing or too new",
			"kind", kind, "stream", in.name, "sequence", seq, "error", cause, "so_far", d.total)
	}
}

// decode returns the record in a message. If there is none, it returns a [record.StandIn].
func (s *Store) decode(name record.Name, revision uint64, data []byte) *record.Record {
	r, err := record.Decode(data)
	if err == nil && r.Name() != name {
		err = errors.New("the record is malformed: it belongs under another name")
	}
	if err != nil {
		r = record.StandIn(name, err)
		kind := kindRecord
		if r.TooNew() {
			kind = kindNewer
		}
		s.damage.note(kind, s.records, revision, err)
	}
	r.Revision = revision
	return r
}

// A goneError is [ErrGone] for one blob.
type goneError uint64

func (e goneError) Error() string { return fmt.Sprintf("blob %d %v", uint64(e), ErrGone) }
func (e goneError) Unwrap() error { return ErrGone }

// Damaged reports whether err, which came from reading the values of r, is lasting: a blob is
// missing although r is still the current version.
func (s *Store) Damaged(ctx context.Context, r *record.Record, err error) bool {
	gone, ok := errors.AsType[goneError](err)
	if !ok {
		return false
	}
	current, readErr := s.ReadLinearizable(ctx, []record.Name{r.Name()})
	if readErr != nil || revisionOf(current[0]) != r.Revision {
		return false
	}
	s.damage.note(kindBlob, s.blobs, uint64(gone), fmt.Errorf("a value of %q: %w", r.ID, gone))
	return true
}
