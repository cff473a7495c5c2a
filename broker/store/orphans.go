package store

import (
	"context"
	"errors"
	"slices"

	"github.com/taskweir/taskweir/internal/record"
)

// removeOrphans deletes the blobs and tag entries that no record uses after the writes: the ones
// that a new version dropped, and the ones added for a write that lost. It first reads the records
// of lost writes, because a deposed leader may refuse a write that the new leader stores.
func (u *update) removeOrphans(ctx context.Context, places, lost []int, added map[int]bool) error {
	var blobs, entries []uint64
	var doubtful []Change
	var names []record.Name
	for _, i := range places {
		switch change := u.changes[i]; {
		case len(lost) == 0 || lost[0] != i:
			blobs = append(blobs, without(blobsOf(change.Before), blobsOf(change.After))...)
			entries = append(entries, without(entriesOf(change.Before), change.After.Entries)...)
		case added[i]:
			doubtful, names = append(doubtful, change), append(names, u.names[i])
			fallthrough
		default:
			lost = lost[1:]
		}
	}
	if len(doubtful) > 0 {
		stored, err := u.ReadLinearizable(ctx, names)
		if err != nil {
			return err
		}
		for n, change := range doubtful {
			blobs = append(blobs, without(blobsOf(change.After), blobsOf(change.Before), blobsOf(stored[n]))...)
			entries = append(entries, without(entriesOf(change.After), entriesOf(change.Before), entriesOf(stored[n]))...)
		}
	}
	return errors.Join(u.remove(ctx, u.blobs, blobs), u.remove(ctx, u.tags, entries))
}

// blobsOf lists the blobs that r, which may be nil, refers to.
func blobsOf(r *record.Record) (blobs []uint64) {
	if r == nil || r.LastBlob == 0 {
		return nil
	}
	for value := range r.Clone().Values() {
		if value.Blob != 0 {
			blobs = append(blobs, value.Blob)
		}
	}
	return blobs
}

func without(seqs []uint64, others ...[]uint64) []uint64 {
	if len(seqs) == 0 {
		return nil
	}
	kept := slices.Sorted(slices.Values(slices.Concat(others...)))
	return slices.DeleteFunc(seqs, func(seq uint64) bool {
		_, found := slices.BinarySearch(kept, seq)
		return found
	})
}
