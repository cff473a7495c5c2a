package store

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/internal/record"
)

// The bounds of one scan.
const (
	scanRecords = 1000
	scanBytes   = 2 << 20
	// Fewer than minScanBatch records are read one at a time. At the end of a batch the server counts
	// the remaining messages, which can take milliseconds.
	minScanBatch = 16
)

// A Segment is a run of the records stream, or of the records with a tag.
type Segment struct {
	// Records holds every record with a position in (From, To] that can be decoded, in order.
	Records  []Stored
	From, To uint64
	// More says that the stream goes on after To.
	More bool
	// Skipped is the last tag entry whose record was missing. That record may still be written.
	Skipped uint64
}

// Stored is a record in a segment.
type Stored struct {
	*record.Record
	// Position is its revision in the records stream, or its entry under a tag.
	Position uint64
	// At is when this version was written. It is known only in the records stream.
	At record.Time
}

// Scan reads the next records after a revision. Any replica may answer, so the
// segment may end early, and may hold versions that have been replaced since.
func (s *Store) Scan(ctx context.Context, after uint64) (Segment, error) {
	return s.ScanUpTo(ctx, after, math.MaxUint64)
}

// ScanToEnd is like Scan, but does not mistake the end of a lagging replica for the end of the
// stream. More is true if any record that was written before the call is still unread.
func (s *Store) ScanToEnd(ctx context.Context, after uint64) (Segment, error) {
	began := s.Now().UTC()
	segment, err := s.Scan(ctx, after)
	if err != nil {
		return Segment{}, err
	}
	return s.confirmEnd(ctx, segment, began)
}

// confirmEnd asks the leader whether a segment that seems to be the last is followed by a message
// from before began.
func (s *Store) confirmEnd(ctx context.Context, segment Segment, began time.Time) (Segment, error) {
	if segment.More {
		return segment, nil
	}
	next, err := s.get(ctx, s.records, 1, recordBytes, func(int) []byte { return nextOn(">", segment.To) })
	segment.More = next[0].Seq != 0 && !next[0].Time.After(began)
	return segment, err
}

// ScanUpTo is Scan for a segment that ends at the revision last, or before.
func (s *Store) ScanUpTo(ctx context.Context, after, last uint64) (Segment, error) {
	batch := min(last-after, scanRecords)
	if batch < minScanBatch {
		batch = 0
	}
	segment, err := s.scan(ctx, after, batch)
	if err != nil {
		return Segment{}, fmt.Errorf("scan the records after revision %d: %w", after, err)
	}
	return segment.upTo(last), nil
}

// upTo cuts off what a segment of the records stream has after the revision last.
func (segment Segment) upTo(last uint64) Segment {
	if segment.To > last {
		segment.Records = slices.DeleteFunc(segment.Records, func(r Stored) bool { return r.Revision > last })
		segment.To, segment.More = last, true
	}
	return segment
}

// scan reads up to batch records, or one record if batch is zero.
func (s *Store) scan(ctx context.Context, after, batch uint64) (segment Segment, err error) {
	segment = Segment{From: after, To: after}
	// Without a subject, NATS 2.11 finds nothing if the first revision is gone.
	// With a narrower one, it walks all subjects to count what is left.
	segment.More, err = s.readBatch(ctx, s.records, ">", after, batch, func(seq uint64, msg *nats.Msg) error {
		segment.To = seq
		r, err := s.storedIn(seq, msg)
		if r.Record != nil && r.Unreadable == nil {
			segment.Records = append(segment.Records, r)
		}
		return err
	})
	return segment, err
}

// storedIn decodes the answer to a direct read. The record is nil for a message of the store's own,
// such as the fence.
func (s *Store) storedIn(seq uint64, msg *nats.Msg) (Stored, error) {
	name := strings.TrimPrefix(msg.Header.Get(jetstream.SubjectHeader), s.records.prefix)
	if strings.HasSuffix(name, fenceName) {
		return Stored{}, nil
	}
	at, err := time.Parse(time.RFC3339Nano, msg.Header.Get(jetstream.TimeStampHeaer))
	if err != nil {
		return Stored{}, err
	}
	return Stored{Record: s.decode(record.Name(name), seq, msg.Data), Position: seq, At: record.At(at)}, nil
}

// readBatch calls take for the next messages on a subject: up to batch of them, or one if batch is
// zero. It reports whether there may be more.
func (s *Store) readBatch(ctx context.Context, from stream, subject string, after, batch uint64, take func(seq uint64, msg *nats.Msg) error) (more bool, err error) {
	release, err := s.pipe.reserve(ctx, min(int(batch+1)*recordBytes, scanBytes+recordBytes))
	if err != nil {
		return false, err
	}
	defer release()
	x := s.pipe.open(int(batch) + 1)
	defer x.end()
	err = x.send(0, &nats.Msg{
		Subject: apiPrefix + "DIRECT.GET." + from.name,
		Data:    fmt.Appendf(nil, `{"seq":%d,"next_by_subj":"%s","batch":%d,"max_bytes":%d}`, after+1, subject, batch, scanBytes),
	})
	// Each message names the one before it, which shows if a reconnect lost any.
	for previous := "0"; err == nil; {
		var msg *nats.Msg
		if _, msg, err = x.next(ctx); err != nil {
			break
		}
		switch status := msg.Header.Get("Status"); {
		case status == "404":
			return false, nil
		case status != "" && status != "204":
			return false, fmt.Errorf("JetStream answered %s %s", status, msg.Header.Get("Description"))
		case batch > 0 && msg.Header.Get(jetstream.LastSequenceHeader) != previous:
			return false, fmt.Errorf("%w in full", errNoAnswer)
		case status == "204":
			return msg.Header.Get("Nats-Num-Pending") != "0", nil
		}
		previous = msg.Header.Get(jetstream.SequenceHeader)
		var seq uint64
		if seq, err = strconv.ParseUint(previous, 10, 64); err == nil {
			err = take(seq, msg)
		}
		if batch == 0 {
			return true, err
		}
	}
	return false, err
}
