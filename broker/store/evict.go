package store

import (
	"context"

	"github.com/taskweir/taskweir/internal/record"
)

// Evict deletes the given versions of records, and their blobs, aliases and
// entries. A record that has changed since, as by a retry, stays.
//
// With alone, the caller guarantees that they are in order and that the stream holds
// no other record before the last of them, and they go in one request.
func (s *Store) Evict(ctx context.Context, records []*record.Record, alone bool) error {
	var owners []*record.Record
	revisions := make([]uint64, len(records))
	for i, r := range records {
		if revisions[i] = r.Revision; r.LastBlob != 0 || r.Kind == record.Pack || r.Entries != nil {
			owners = append(owners, r)
		}
	}
	var err error
	if alone && len(records) > 0 {
		err = s.purge(ctx, s.records, "", revisions[len(revisions)-1])
	} else {
		err = s.remove(ctx, s.records, revisions)
	}
	if err != nil {
		return err
	}
	return s.evictBelongings(ctx, owners)
}

// evictBelongings deletes the aliases, entries and blobs of those of the records
// of which no later version is stored.
func (s *Store) evictBelongings(ctx context.Context, owners []*record.Record) error {
	if len(owners) == 0 {
		return nil
	}
	names := make([]record.Name, len(owners))
	for i, r := range owners {
		names[i] = r.Name()
	}
	current, err := s.ReadLinearizable(ctx, names) // a cluster may apply a write that was under way after the removal
	if err != nil {
		return err
	}
	var aliases, entries []uint64
	for i, r := range owners {
		if current[i] != nil && current[i].Origin == r.Origin {
			continue
		}
		entries = append(entries, r.Entries...)
		for _, task := range r.Tasks {
			if task.Alias != 0 {
				aliases = append(aliases, task.Alias)
			}
		}
		if r.LastBlob == 0 {
			continue
		}
		if err := s.purge(ctx, s.blobs, s.blobs.prefix+string(names[i]), r.LastBlob); err != nil {
			return err
		}
	}
	if err := s.remove(ctx, s.records, aliases); err != nil {
		return err
	}
	return s.remove(ctx, s.tags, entries)
}
