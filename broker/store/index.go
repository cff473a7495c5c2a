package store

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/broker/store/internal/index"
)

// The index is stored in the records stream, after the revisions that it describes. So whatever
// loses those revisions, and may give their numbers to other records, loses what the index says of
// them too. Its names end like fenceName, so the scans of every release pass over them.
const (
	indexPrefix = "~index."
	rootName    = indexPrefix + "root" + fenceName
)

func leafName(leaf index.Leaf) string {
	return indexPrefix + strconv.FormatUint(uint64(leaf), 10) + fenceName
}

const (
	// saveDelay is how long notes gather before they are saved.
	saveDelay = 500 * time.Millisecond
	// maxNoteAge is less than the time that a server needs to come back from a power cut.
	maxNoteAge = 10 * time.Second
)

// unsaved is what this store has learned of revisions, by writing, deleting or reading them.
type unsaved struct {
	mu    sync.Mutex
	notes *index.Notes
	// began and reconnects are the time and the connection's count at the first note.
	began      time.Time
	reconnects uint64
}

// note lets add make notes for the next [Store.SaveIndex].
func (s *Store) note(add func(*index.Notes)) {
	u := &s.unsaved
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.notes == nil {
		u.notes, u.began, u.reconnects = new(index.Notes), time.Now(), s.pipe.nc.Stats().Reconnects
		s.Unsaved.Within(saveDelay)
	}
	add(u.notes)
}

// noteWrites notes the versions that were written at places, and the ones that they replaced.
func (u *update) noteWrites(places []int, revisions []uint64) {
	if len(places) == 0 {
		return
	}
	u.note(func(notes *index.Notes) {
		for n, i := range places {
			if revisions[n] == 0 {
				continue
			}
			notes.Holds(u.changes[i].After)
			if replaced := revisionOf(u.changes[i].Before); replaced != 0 {
				notes.Gone(index.Only(replaced))
			}
		}
	})
}

// noteDeleted notes that JetStream has confirmed that messages are deleted or replaced.
func (s *Store) noteDeleted(from stream, span index.Span) {
	if from == s.records {
		s.note(func(notes *index.Notes) { notes.Gone(span) })
	}
}

// takeNotes returns the unsaved exclusions, unless JetStream may have lost their revisions.
func (s *Store) takeNotes(ctx context.Context) (index.Exclusions, error) {
	u := &s.unsaved
	u.mu.Lock()
	notes, began, reconnects := u.notes, u.began, u.reconnects
	u.notes = nil
	u.mu.Unlock()
	if notes == nil {
		return index.Exclusions{}, nil
	}
	noted := notes.Exclusions()
	_, last, err := s.Revisions(ctx)
	if err != nil || last < noted.Last() || time.Since(began) > maxNoteAge || s.pipe.nc.Stats().Reconnects != reconnects {
		return index.Exclusions{}, err
	}
	return noted, nil
}

// SaveIndex adds to the index what this store has learned since the last call. Call it when
// [Store.Unsaved] rings. Any number of coordinators may do so at once. After an error the notes are
// lost, and [Store.CompleteIndex] and [Store.AuditIndex] make up for them.
func (s *Store) SaveIndex(ctx context.Context) error {
	noted, err := s.takeNotes(ctx)
	if err != nil || noted.Last() == 0 {
		return err
	}
	root, _, err := s.readIndex(ctx, rootName)
	if err != nil {
		return err
	}
	noted = noted.Without(root)
	whole := noted.WholeLeaves()
	for _, leaf := range noted.PartialLeaves() {
		stored, err := s.addToIndex(ctx, leafName(leaf), noted.Within(leaf.Span()))
		if err != nil {
			return err
		}
		whole = whole.Union(stored.WholeLeaves())
	}
	if root.Union(whole).Equal(root) {
		return nil
	}
	_, err = s.addToIndex(ctx, rootName, whole)
	return err
}

// readIndex reads the root or a leaf. One that is missing or malformed excludes nothing.
func (s *Store) readIndex(ctx context.Context, name string) (_ index.Exclusions, revision uint64, _ error) {
	messages, err := s.get(ctx, s.records, 1, recordBytes, func(int) []byte { return lastOn(s.records.prefix + name) })
	if err != nil {
		return index.Exclusions{}, 0, fmt.Errorf("read the index: %w", err)
	}
	msg := messages[0]
	if msg.Seq == 0 {
		return index.Exclusions{}, 0, nil
	}
	stored, err := index.Decode(msg.Data, msg.Seq-1)
	if err != nil {
		s.damage.note(kindDocument, s.records, msg.Seq, err)
	}
	return stored, msg.Seq, nil
}

// addToIndex merges exclusions into the root or a leaf, and returns all that it then holds.
func (s *Store) addToIndex(ctx context.Context, name string, more index.Exclusions) (index.Exclusions, error) {
	for {
		stored, revision, err := s.readIndex(ctx, name)
		merged := stored.Union(more)
		if err != nil || merged.Equal(stored) {
			return stored, err
		}
		seqs, err := s.put(ctx, 1, func(int) *nats.Msg { return replacing(s.records.prefix+name, revision, merged.Encode()) })
		if err != nil {
			return stored, fmt.Errorf("write the index: %w", err)
		}
		if seqs[0] != 0 {
			return merged, nil
		}
	}
}

// CompleteIndex examines the next revisions in (after, last] of which the index knows nothing, as
// their writer has crashed or keeps no index. It returns the revision that it has reached, which is
// last if nothing is left.
func (s *Store) CompleteIndex(ctx context.Context, after, last uint64) (reached uint64, err error) {
	found, err := s.relearn(ctx, index.Unexamined, index.Span{From: after, To: last}, scanRecords)
	if err == nil && !found.More {
		return last, nil
	}
	return found.To, err
}

// auditRecords bounds the reads of one audit.
const auditRecords = 128

// AuditIndex reads a few of the next revisions in (after, last] that may have the trait, and
// excludes those that are gone. The index misses a replacement or a deletion if its writer has
// crashed or keeps no index. It returns where the next audit should start.
func (s *Store) AuditIndex(ctx context.Context, trait Trait, after, last uint64) (next uint64, err error) {
	found, err := s.relearn(ctx, trait, index.Span{From: min(after, last), To: last}, auditRecords)
	switch {
	case err != nil:
		return after, err
	case !found.More || found.To >= last:
		return 0, nil
	}
	return found.To, nil
}

// relearn makes one step of a search, and saves all that it shows.
func (s *Store) relearn(ctx context.Context, trait Trait, bounds index.Span, limit uint64) (Segment, error) {
	sc := indexScan{Store: s, trait: trait, bounds: bounds, limit: limit}
	if err := sc.run(ctx); err != nil {
		return Segment{}, err
	}
	s.note(func(notes *index.Notes) { notes.Add(&sc.learned) })
	return sc.Segment, s.SaveIndex(ctx)
}

// PruneIndex deletes the leaves to which the root leaves nothing to say.
func (s *Store) PruneIndex(ctx context.Context) error {
	root, _, err := s.readIndex(ctx, rootName)
	if err != nil || root.Last() == 0 {
		return err
	}
	prefix := s.records.prefix + indexPrefix
	info, err := s.info(ctx, s.records, prefix+"*")
	if err != nil {
		return fmt.Errorf("list the index: %w", err)
	}
	var spent []string
	for subject := range info.State.Subjects {
		number, err := strconv.ParseUint(strings.TrimSuffix(strings.TrimPrefix(subject, prefix), fenceName), 10, 48)
		if err == nil && root.Cover(index.Leaf(number).Span()) {
			spent = append(spent, leafName(index.Leaf(number)))
		}
	}
	messages, err := s.get(ctx, s.records, len(spent), recordBytes, func(i int) []byte { return lastOn(s.records.prefix + spent[i]) })
	if err != nil {
		return fmt.Errorf("read the index: %w", err)
	}
	var revisions []uint64
	for _, msg := range messages {
		if msg.Seq != 0 {
			revisions = append(revisions, msg.Seq)
		}
	}
	return s.remove(ctx, s.records, revisions)
}
