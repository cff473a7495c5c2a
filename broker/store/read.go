package store

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/record"
)

// fenceName is a subject in the records stream that no record can have.
const fenceName = "~fence"

// Read returns the current version of each record, or nil where there is none. For a message
// that cannot be decoded, it returns a [record.StandIn].
func (s *Store) Read(ctx context.Context, names []record.Name) ([]*record.Record, error) {
	sent := time.Now()
	messages, err := s.get(ctx, s.records, len(names), recordBytes, func(i int) []byte { return lastOn(s.subject(names[i])) })
	if err != nil {
		return nil, fmt.Errorf("read records: %w", err)
	}
	records := make([]*record.Record, len(names))
	for i, msg := range messages {
		if msg.Seq == 0 {
			s.cache.forget(names[i])
			continue
		}
		records[i] = s.decode(names[i], msg.Seq, msg.Data)
		s.cache.put(names[i], records[i], len(msg.Data), sent)
	}
	return records, nil
}

// cancelLag is how long ReadCached trusts its last check for cancels. To make that safe, a
// [Cancel] update waits this long before it returns.
const cancelLag = 10 * time.Millisecond

// ReadCached is for callers that expect each record to be in a certain state, unless it was
// canceled. It tries the cache, then the stream's leader, and then a linearizable read, until
// expected accepts the record. So a returned record that is not as expected is current.
//
// A cached record is returned only if no later [Cancel] update of it can have returned. The check
// costs one read for all the records, or none if they were seen within cancelLag. It works because
// a cancel first writes a fence, which is newer than the revision that the cancel replaces. So a
// cached record that is newer than the last fence has not been canceled.
func (s *Store) ReadCached(ctx context.Context, names []record.Name, expected func(i int, r *record.Record, cached bool) bool) ([]*record.Record, error) {
	records := make([]*record.Record, len(names))
	recent, doubt := time.Now().Add(-cancelLag), false
	for i, name := range names {
		if entry := s.cache.get(name); entry.record != nil && entry.record.Revision > s.cache.fence.Load() && expected(i, entry.record, true) {
			records[i], doubt = entry.record, doubt || entry.current.Before(recent)
		}
	}
	if read := s.cache.fenceRead.Load(); doubt && (read == nil || read.Before(recent)) {
		if err := s.readFence(ctx); err != nil {
			return nil, err
		}
	}
	var places []int
	fence := s.cache.fence.Load()
	for i, cached := range records {
		if cached == nil || cached.Revision <= fence {
			places = append(places, i)
		}
	}
	if err := s.readInto(ctx, records, names, places); err != nil {
		return nil, err
	}
	unexpected := slices.DeleteFunc(places, func(i int) bool { return expected(i, records[i], false) })
	return records, s.confirm(ctx, records, names, unexpected)
}

// readInto reads names[i] into records[i], for each i in places. It reads each record once.
func (s *Store) readInto(ctx context.Context, records []*record.Record, names []record.Name, places []int) error {
	if len(places) == 0 {
		return nil
	}
	wanted, groups := record.ByName(places, func(place *int) record.Name { return names[*place] })
	read, err := s.Read(ctx, wanted)
	for i, r := range read {
		for _, place := range groups[i] {
			records[place] = r
		}
	}
	return err
}

func (s *Store) readFence(ctx context.Context) error {
	sent := time.Now()
	messages, err := s.get(ctx, s.records, 1, tiny, func(int) []byte { return lastOn(s.subject(fenceName)) })
	if err != nil {
		return fmt.Errorf("read the fence: %w", err)
	}
	if messages[0].Seq == 0 {
		if s.cache.fence.Load() > 0 {
			s.fenceMissed.Store(true)
			s.suspect()
		}
		_, err = s.Fence(ctx)
	}
	if s.cache.raiseFence(messages[0].Seq); err == nil {
		s.cache.fenceRead.Store(&sent)
	}
	return err
}

// Fence makes [Store.ReadCached] in every coordinator ignore all that is cached so far. It returns
// a revision above that of every record stored until now.
func (s *Store) Fence(ctx context.Context) (uint64, error) {
	seqs, err := s.put(ctx, 1, func(int) *nats.Msg { return &nats.Msg{Subject: s.subject(fenceName)} })
	if err != nil {
		return 0, fmt.Errorf("write the fence: %w", err)
	}
	s.cache.raiseFence(seqs[0])
	return seqs[0], nil
}

// keepFence moves the fence above the revision upTo, so that a purge up to there leaves it. A
// missing fence then shows that someone else has purged the records.
func (s *Store) keepFence(ctx context.Context, upTo uint64) error {
	if s.cache.fence.Load() > upTo {
		return nil
	}
	if _, err := s.Fence(ctx); !outOfRoom(err) { // purging is what makes room
		return err
	}
	return nil
}

// Revisions returns the lowest revision still stored, and the highest ever given.
func (s *Store) Revisions(ctx context.Context) (first, last uint64, err error) {
	info, err := s.info(ctx, s.records, "")
	if err != nil {
		return 0, 0, fmt.Errorf("read the state of the records: %w", err)
	}
	return info.State.FirstSeq, info.State.LastSeq, nil
}

func (s *Store) subject(name record.Name) string { return s.records.prefix + string(name) }
