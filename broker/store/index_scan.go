package store

import (
	"context"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker/store/internal/index"
)

// A Trait is a property by which the index finds records.
type Trait = index.Trait

// The traits that can be searched for.
const (
	Unfinished = index.Unfinished
	Failed     = index.Failed
	Suspended  = index.Suspended
)

const (
	// minRun is the least number of candidates in a row that are read as a batch.
	minRun = 64
	// maxScattered bounds the other candidates of one segment, which are read one at a time.
	maxScattered = 256
	// maxLeaves bounds the leaves of the index that one segment reads.
	maxLeaves = 32
	// A search that makes maxWasted reads in vain corrects the index. Below that it does not, or it
	// would write each time to note its own last write.
	maxWasted = 32
)

// ScanFor is [Store.ScanToEnd] for the records that have a trait. It reads only the revisions that
// the index has not excluded.
func (s *Store) ScanFor(ctx context.Context, trait Trait, after uint64) (Segment, error) {
	began := s.Now().UTC()
	bound, err := s.searchBound(ctx, after)
	if err != nil {
		return Segment{}, err
	}
	segment, err := s.ScanForUpTo(ctx, trait, after, bound)
	if err != nil {
		return Segment{}, err
	}
	return s.confirmEnd(ctx, segment, began)
}

// searchBound returns a revision just past the end of a quiet stream. Its last few messages are then
// read one at a time, which is faster than a batch. Only a batch catches up with a busy stream.
func (s *Store) searchBound(ctx context.Context, after uint64) (uint64, error) {
	const quiet = 100 * time.Millisecond
	info, err := s.info(ctx, s.records, "")
	if err != nil {
		return 0, fmt.Errorf("read the state of the records: %w", err)
	}
	if info.TimeStamp.Sub(info.State.LastTime) < quiet {
		return math.MaxUint64, nil
	}
	return max(after, info.State.LastSeq) + 1, nil
}

// ScanForUpTo is [Store.ScanUpTo] for the records that have a trait.
func (s *Store) ScanForUpTo(ctx context.Context, trait Trait, after, last uint64) (Segment, error) {
	sc := indexScan{Store: s, trait: trait, bounds: index.Span{From: after, To: last}, limit: scanRecords}
	if err := sc.run(ctx); err != nil {
		return Segment{}, err
	}
	if sc.reads >= len(sc.Records)+maxWasted {
		s.note(func(notes *index.Notes) { notes.Add(&sc.learned) })
	}
	return sc.upTo(last), nil
}

// An indexScan reads one segment of the records that have a trait. The segment may end after bounds.
type indexScan struct {
	*Store
	trait  Trait
	bounds index.Span
	// limit is about how many records it may read.
	limit uint64

	Segment
	reads   int
	learned index.Notes
}

func (sc *indexScan) run(ctx context.Context) error {
	sc.Segment = Segment{From: sc.bounds.From, To: sc.bounds.From, More: true}
	candidates, end, err := sc.candidates(ctx)
	switch {
	case err != nil:
	case len(candidates) == 1 && candidates[0].Len() >= minRun:
		err = sc.readRun(ctx, candidates[0])
	default:
		err = sc.readScattered(ctx, candidates, end)
	}
	if err != nil {
		return fmt.Errorf("search the records after revision %d: %w", sc.From, err)
	}
	return nil
}

// candidates returns the next revisions that the index has not excluded: either one long run, or
// some short ones. There are no others up to end.
func (sc *indexScan) candidates(ctx context.Context) (found index.Set, end uint64, err error) {
	root, _, err := sc.readIndex(ctx, rootName)
	if err != nil {
		return nil, 0, err
	}
	var leaves int
	var count uint64
	for _, open := range root[sc.trait].Gaps(sc.bounds) {
		for from := open.From; from < open.To; leaves++ {
			if leaves == maxLeaves {
				return found, from, nil
			}
			leaf := index.LeafAfter(from)
			stored, _, err := sc.readIndex(ctx, leafName(leaf))
			if err != nil {
				return nil, 0, err
			}
			part := index.Span{From: from, To: min(leaf.Span().To, open.To)}
			for _, run := range stored[sc.trait].Gaps(part) {
				switch {
				case count == 0 && run.Len() >= minRun:
					return index.Set{run}, run.To, nil
				case run.Len() >= minRun || count >= min(sc.limit, maxScattered):
					return found, run.From, nil
				}
				found, count = append(found, run), count+run.Len()
			}
			from = part.To
		}
	}
	return found, sc.bounds.To, nil
}

// skipTo passes over revisions that the index has excluded. Noting them again lets the root take
// over a leaf, if a crash has kept it from that.
func (sc *indexScan) skipTo(revision uint64) {
	sc.learned.Lacks(sc.trait, index.Span{From: sc.To, To: revision})
	sc.To = max(sc.To, revision)
}

// take adds a message that JetStream has given as the first after the end of the segment.
func (sc *indexScan) take(seq uint64, msg *nats.Msg) error {
	r, err := sc.storedIn(seq, msg)
	if err != nil {
		return err
	}
	sc.learned.Gone(index.Span{From: sc.To, To: seq - 1})
	sc.To = seq
	switch {
	case r.Record == nil:
		sc.learned.Gone(index.Only(seq))
	case r.Unreadable != nil: // a later release may find traits in it
		sc.learned.Lacks(index.Unexamined, index.Only(seq))
	default:
		sc.learned.Holds(r.Record)
		if sc.trait.Of(r.Record) {
			sc.Records = append(sc.Records, r)
		}
	}
	return nil
}

func (sc *indexScan) readRun(ctx context.Context, run index.Span) (err error) {
	sc.skipTo(run.From)
	sc.More, err = sc.readBatch(ctx, sc.records, ">", run.From, min(run.Len(), sc.limit), func(seq uint64, msg *nats.Msg) error {
		sc.reads++
		return sc.take(seq, msg)
	})
	return err
}

// readScattered asks for the first message from each candidate on. Unlike "not found", which a
// lagging replica may say, a later message proves that the candidate is gone.
func (sc *indexScan) readScattered(ctx context.Context, candidates index.Set, end uint64) error {
	var afters []uint64
	for _, run := range candidates {
		for after := run.From; after < run.To; after++ {
			afters = append(afters, after)
		}
	}
	answers, err := sc.readNext(ctx, afters)
	if err != nil {
		return err
	}
	sc.reads = len(answers)
	for i, msg := range answers {
		if afters[i] < sc.To {
			continue // an earlier answer has passed it
		}
		sc.skipTo(afters[i])
		if msg == nil {
			sc.More = false
			return nil
		}
		seq, err := strconv.ParseUint(msg.Header.Get(jetstream.SequenceHeader), 10, 64)
		if err != nil {
			return err
		}
		if err := sc.take(seq, msg); err != nil {
			return err
		}
	}
	sc.skipTo(end)
	return nil
}

// readNext reads the first message after each revision, from any replica. It is nil if there is none.
func (s *Store) readNext(ctx context.Context, afters []uint64) ([]*nats.Msg, error) {
	release, err := s.pipe.reserve(ctx, min(len(afters), readWindow)*recordBytes)
	if err != nil {
		return nil, err
	}
	defer release()
	answers := make([]*nats.Msg, len(afters))
	subject := apiPrefix + "DIRECT.GET." + s.records.name
	return answers, s.pipe.exchangeAll(ctx, len(afters), readWindow,
		func(i int) *nats.Msg { return &nats.Msg{Subject: subject, Data: nextOn(">", afters[i])} },
		func(i int, msg *nats.Msg) error {
			switch status := msg.Header.Get("Status"); status {
			case "":
				answers[i] = msg
			case "404":
			default:
				return fmt.Errorf("JetStream answered %s %s", status, msg.Header.Get("Description"))
			}
			return nil
		})
}
