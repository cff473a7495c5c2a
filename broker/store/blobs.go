package store

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/record"
)

const (
	// inlineBudget is how many bytes of args, results and errors are stored in the record itself. It
	// keeps a record small enough for one message, and cheap to write again.
	inlineBudget = 64 << 10
	// A value of up to minBlob bytes takes no more room than a reference to it.
	minBlob = 32
	// graphBudget is smaller, because a graph is written again each time a node ends.
	graphBudget = 2 << 10
)

// spill moves the largest values of the edited records to blobs, until each record is within its
// budget. It sets added for the places that got new blobs.
func (u *update) spill(ctx context.Context, places []int, added map[int]bool) error {
	type move struct {
		place int
		value *record.Value
	}
	var moves []move
	for _, i := range places {
		r := u.changes[i].After
		limit := inlineLimit(r)
		if limit > inlineBudget {
			continue
		}
		for value := range r.Values() {
			if len(value.Data) > limit {
				moves = append(moves, move{i, value})
			}
		}
	}
	if len(moves) == 0 {
		return nil
	}
	seqs, err := u.put(ctx, len(moves), func(n int) *nats.Msg {
		return &nats.Msg{Subject: u.blobs.prefix + string(u.names[moves[n].place]), Data: moves[n].value.Data}
	})
	if err != nil {
		return fmt.Errorf("write large values: %w", err)
	}
	for n, m := range moves {
		*m.value = record.Value{Blob: seqs[n], Size: len(m.value.Data)}
		r := u.changes[m.place].After
		r.LastBlob = max(r.LastBlob, seqs[n])
		added[m.place] = true
	}
	return nil
}

// inlineLimit returns the size above which r's values must move to blobs. The result is above the
// budget if no value has to move.
func inlineLimit(r *record.Record) int {
	limit, budget := math.MaxInt, inlineBudget
	if r.Kind == record.Graph {
		budget = graphBudget
	}
	for ; limit > minBlob; limit = min(limit/2, budget) {
		kept := 0
		for value := range r.Values() {
			if len(value.Data) <= limit {
				kept += len(value.Data)
			}
		}
		if kept <= budget {
			break
		}
	}
	return limit
}

// loadBytes is about how many bytes of blobs one caller has in flight or in memory.
const loadBytes = 1 << 20

// Load returns the bytes of each value, reading those that are in blobs. If one is missing, the
// error is [ErrGone].
func (s *Store) Load(ctx context.Context, values ...record.Value) ([][]byte, error) {
	data := make([][]byte, len(values))
	var places []int
	size := 0
	for i, value := range values {
		if data[i] = value.Data; value.Blob != 0 {
			places, size = append(places, i), size+value.Size
		}
		if size < loadBytes && i < len(values)-1 {
			continue
		}
		if err := s.loadInto(ctx, data, values, places); err != nil {
			return nil, fmt.Errorf("read large values: %w", err)
		}
		places, size = places[:0], 0
	}
	return data, nil
}

// loadInto reads the blob of values[i] into data[i], for each i in places.
func (s *Store) loadInto(ctx context.Context, data [][]byte, values []record.Value, places []int) error {
	wanted := make([]record.Value, len(places))
	for n, place := range places {
		wanted[n] = values[place]
	}
	blobs, err := s.getBlobs(ctx, wanted)
	if err == nil && s.clustered.Load() && slices.ContainsFunc(blobs, func(m message) bool { return m.Seq == 0 }) {
		blobs, err = s.confirmBlobs(ctx, wanted)
	}
	if err != nil {
		return err
	}
	for n, place := range places {
		// A blob of another size is a later one under the same number, in a stream that has lost data.
		if blobs[n].Seq == 0 || len(blobs[n].Data) != wanted[n].Size {
			return goneError(wanted[n].Blob)
		}
		data[place] = blobs[n].Data
	}
	return nil
}

// getBlobs returns the blob of each value, or zero for one that is not found.
func (s *Store) getBlobs(ctx context.Context, values []record.Value) (blobs []message, err error) {
	largest, total := 0, 0
	for _, value := range values {
		largest, total = max(largest, value.Size), total+value.Size
	}
	if largest <= maxEncodable {
		average := total / max(1, min(len(values), readWindow))
		return s.get(ctx, s.blobs, len(values), blobWeight*average, func(n int) []byte { return numbered(values[n].Blob) })
	}
	blobs = make([]message, len(values))
	for n, value := range values {
		if blobs[n], err = s.getLargeBlob(ctx, value.Blob); err != nil {
			return nil, err
		}
	}
	return blobs, nil
}
