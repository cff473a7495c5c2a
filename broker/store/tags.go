package store

import (
	"context"
	"encoding/base64"
	"fmt"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/record"
)

// Each tag of a record has an entry in the tags stream: a message with the record's name, on the
// tag's subject. The entry is written before the record, and is valid only while the record lists
// its number. So no record is missed or found twice, even if writes are repeated.

func (s *Store) tagSubject(tag record.Tag) string {
	return s.tags.prefix + base64.RawURLEncoding.EncodeToString([]byte(tag))
}

// writeTags writes the missing tag entries of the edited records, and sets added for their places.
func (u *update) writeTags(ctx context.Context, places []int, added map[int]bool) error {
	type entry struct {
		place int
		tag   record.Tag
	}
	var entries []entry
	for _, i := range places {
		if r := u.changes[i].After; r.Entries == nil {
			for _, tag := range r.Tags() {
				entries = append(entries, entry{i, tag})
			}
		}
	}
	seqs, err := u.put(ctx, len(entries), func(n int) *nats.Msg {
		return &nats.Msg{Subject: u.tagSubject(entries[n].tag), Data: []byte(u.names[entries[n].place])}
	})
	if err != nil {
		return fmt.Errorf("write tags: %w", err)
	}
	for n, e := range entries {
		r := u.changes[e.place].After
		r.Entries, added[e.place] = append(r.Entries, seqs[n]), true
	}
	return nil
}

func entriesOf(r *record.Record) []uint64 {
	if r == nil {
		return nil
	}
	return slices.Clone(r.Entries)
}

// tagBatch bounds the records that one call of ScanTag holds in memory.
const tagBatch = 256

// ScanTag reads the current versions of the next records with a tag, in the order of their
// creation. The segment's positions are numbers of tag entries, not revisions.
func (s *Store) ScanTag(ctx context.Context, tag record.Tag, after uint64) (Segment, error) {
	segment := Segment{From: after, To: after}
	var names []record.Name
	var places []uint64
	add := func(seq uint64, name []byte) {
		segment.To = seq
		if !record.Name(name).Valid() {
			s.damage.note(kindTag, s.tags, seq, fmt.Errorf("%.64q is not the name of a record", name))
			return
		}
		names, places = append(names, record.Name(name)), append(places, seq)
	}
	more, err := s.readBatch(ctx, s.tags, s.tagSubject(tag), after, tagBatch, func(seq uint64, msg *nats.Msg) error {
		add(seq, msg.Data)
		return nil
	})
	if err == nil && !more { // the replica that answered may lag, and the leader does not
		var next []message
		next, err = s.get(ctx, s.tags, 1, tiny, func(int) []byte { return nextOn(s.tagSubject(tag), segment.To) })
		if more = err == nil && next[0].Seq != 0; more {
			add(next[0].Seq, next[0].Data)
		}
	}
	if err != nil {
		return Segment{}, fmt.Errorf("read tags: %w", err)
	}
	records, err := s.Read(ctx, names)
	for i, r := range records {
		if r != nil && slices.Contains(r.Entries, places[i]) {
			segment.Records = append(segment.Records, Stored{Record: r, Position: places[i]})
		} else {
			segment.Skipped = places[i]
		}
	}
	segment.More = more
	return segment, err
}
