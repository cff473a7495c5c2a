package store

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/internal/record"
)

// A record must be deleted before its blobs, aliases and tag entries, as a retry may still need
// them. But only the record knows where they are. So an eviction first lists them in a document,
// and if the eviction is cut short, [Store.FinishEvictions] finds that document.

const (
	// evictionChunk keeps the document of an eviction small, even if all its records are packs.
	evictionChunk = 64
	// evictionTimeout is how long an eviction may take to delete its records.
	evictionTimeout = time.Minute
)

// belongings are the messages that go with one version of a record.
type belongings struct {
	Name     record.Name   `json:"name"`
	Revision uint64        `json:"revision"`
	Origin   record.Origin `json:"origin"`
	LastBlob uint64        `json:"last_blob,omitzero"`
	Aliases  []uint64      `json:"aliases,omitzero"`
	Entries  []uint64      `json:"entries,omitzero"`
}

type eviction = Document[[]belongings]

func (s *Store) evictions() Collection[[]belongings] {
	return NewCollection[[]belongings](s, "eviction")
}

func belongingsOf(records []*record.Record) (all []belongings) {
	for _, r := range records {
		if r.LastBlob == 0 && r.Kind != record.Pack && r.Entries == nil {
			continue
		}
		b := belongings{Name: r.Name(), Revision: r.Revision, Origin: r.Origin, LastBlob: r.LastBlob, Entries: r.Entries}
		for _, task := range r.Tasks {
			if task.Alias != 0 {
				b.Aliases = append(b.Aliases, task.Alias)
			}
		}
		all = append(all, b)
	}
	return all
}

// Evict deletes the given versions of records, with their blobs, aliases and tag entries. A record
// that has changed since, for example by a retry, stays.
//
// If alone is true, one request deletes all the records. The caller then guarantees that they are
// in order, and that the stream holds no other record before the last of them.
func (s *Store) Evict(ctx context.Context, records []*record.Record, alone bool) (err error) {
	// Scans leave out what they cannot decode, so the caller does not know of it.
	alone = alone && len(records) > 0 && !s.damage.inRecords()
	if !alone {
		records, err = s.rewrite(ctx, records)
		if err != nil {
			return err
		}
	}
	owned := belongingsOf(records)
	var documents []uint64
	for chunk := range slices.Chunk(owned, evictionChunk) {
		doc := eviction{Key: rand.Text(), Value: chunk}
		err := s.evictions().Put(ctx, &doc)
		if outOfRoom(err) {
			break // evicting is what makes room
		} else if err != nil {
			return err
		}
		documents = append(documents, doc.Revision)
	}
	if err := s.deleteRecords(ctx, records, alone); err != nil {
		return err
	}
	if _, err := s.evictBelongings(ctx, owned); err != nil {
		return err
	}
	return s.remove(ctx, s.meta, documents)
}

func (s *Store) deleteRecords(ctx context.Context, records []*record.Record, alone bool) error {
	if alone {
		return s.purgeRecords(ctx, records[len(records)-1].Revision)
	}
	revisions := make([]uint64, len(records))
	for i, r := range records {
		revisions[i] = r.Revision
	}
	return s.remove(ctx, s.records, revisions)
}

// evictBelongings deletes the belongings of the records that are gone. pending says that one of
// the records is still stored in the listed version.
func (s *Store) evictBelongings(ctx context.Context, owned []belongings) (pending bool, err error) {
	if len(owned) == 0 {
		return false, nil
	}
	names := make([]record.Name, len(owned))
	for i, b := range owned {
		names[i] = b.Name
	}
	current, err := s.ReadLinearizable(ctx, names) // a cluster may apply an earlier write after the removal
	if err != nil {
		return false, err
	}
	var aliases, entries []uint64
	for i, b := range owned {
		if r := current[i]; r != nil && (r.Origin == b.Origin || r.TooNew()) {
			pending = pending || r.Revision == b.Revision
			continue
		}
		aliases, entries = append(aliases, b.Aliases...), append(entries, b.Entries...)
		if b.LastBlob == 0 {
			continue
		}
		if err := s.purge(ctx, s.blobs, s.blobs.prefix+string(b.Name), b.LastBlob); err != nil {
			return false, err
		}
	}
	if err := s.remove(ctx, s.records, aliases); err != nil {
		return false, err
	}
	return pending, s.remove(ctx, s.tags, entries)
}

// FinishEvictions deletes what evictions that were cut short have left behind. It does no harm to
// one that is still under way.
func (s *Store) FinishEvictions(ctx context.Context) error {
	docs, err := s.evictions().List(ctx)
	if err != nil || len(docs) == 0 {
		return err
	}
	made, err := s.streamsMade(ctx)
	if err != nil {
		return err
	}
	for _, doc := range docs {
		// In a stream that was made again, the same numbers mean other messages.
		valid := doc.Written >= made && !slices.ContainsFunc(doc.Value, func(b belongings) bool { return !b.Name.Valid() })
		if valid {
			pending, err := s.evictBelongings(ctx, doc.Value)
			if err != nil {
				return err
			}
			if pending && s.Now() < doc.Written.Add(evictionTimeout) {
				continue
			}
		}
		if err := s.evictions().Delete(ctx, doc); err != nil {
			return err
		}
	}
	return nil
}

// streamsMade returns when the newest of the streams that hold belongings was made.
func (s *Store) streamsMade(ctx context.Context) (made record.Time, err error) {
	for _, of := range []stream{s.records, s.blobs, s.tags} {
		info, err := s.info(ctx, of, "")
		if err != nil {
			return 0, err
		}
		made = max(made, record.At(info.Created))
	}
	return made, nil
}

// FirstRecord returns the lowest revision that may hold a record, or zero if there is none. Unlike
// [Store.Revisions], it passes over the fence, the barrier and the index, which do not stand in the
// way of a purge.
func (s *Store) FirstRecord(ctx context.Context) (revision uint64, err error) {
	const maxPassed = 8
	for range maxPassed + 1 {
		next, err := s.readNext(ctx, []uint64{revision})
		if err != nil {
			return 0, fmt.Errorf("read the first record: %w", err)
		}
		if next[0] == nil {
			return 0, nil
		}
		revision, err = strconv.ParseUint(next[0].Header.Get(jetstream.SequenceHeader), 10, 64)
		if err != nil || !strings.HasSuffix(next[0].Header.Get(jetstream.SubjectHeader), fenceName) {
			return revision, err
		}
	}
	return revision, nil
}
