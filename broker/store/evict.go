package store

import (
	"context"

	"github.com/taskweir/taskweir/internal/record"
)

// Evict deletes the given versions of records, with their blobs, aliases and tag entries. A record
// that has changed since, for example by a retry, stays.
//
// If alone is true, one request deletes all the records. The caller then guarantees that they are
// in order, and that the stream holds no other record before the last of them.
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

// evictBelongings deletes the aliases, tag entries and blobs of the records. It skips a record if
// a later version of it is stored.
func (s *Store) evictBelongings(ctx context.Context, owners []*record.Record) error {
	if len(owners) == 0 {
		return nil
	}
	names := make([]record.Name, len(owners))
	for i, r := range owners {
		names[i] = r.Name()
	}
	current, err := s.ReadLinearizable(ctx, names) // a cluster may apply an earlier write after the removal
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
