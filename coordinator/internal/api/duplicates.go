package api

import (
	"context"
	"maps"
	"slices"

	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/schema"
)

// duplicates returns the ids whose stored tasks come from other messages of the intake than the given ones.
func (srv *Server) duplicates(ctx context.Context, sequences map[string]uint64) (taken []string, err error) {
	if len(sequences) > schema.MaxWatchIDs {
		return nil, transport.Invalidf(`field "sequences" has %d entries, and the limit is %d`, len(sequences), schema.MaxWatchIDs)
	}
	open := slices.Sorted(maps.Keys(sequences))
	for _, id := range open {
		if err := lookup.CheckID(id); err != nil {
			return nil, err
		}
	}
	err = srv.Store.Search(ctx, func() (bool, error) {
		var missing []string
		for ids := range slices.Chunk(open, watchChunk) {
			found, err := srv.Lookup.Locate(ctx, ids)
			if err != nil {
				return false, err
			}
			for i, id := range ids {
				if r := found[i].Record; r == nil {
					missing = append(missing, id)
				} else if r.Message(found[i].Index) != sequences[id] {
					taken = append(taken, id)
				}
			}
		}
		open = missing
		return len(open) == 0, nil
	})
	return taken, err
}
