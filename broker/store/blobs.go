package store

import (
	"context"
	"fmt"
	"math"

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

// Load returns the bytes of each value, reading those that are in blobs.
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
		blobs, err := s.get(ctx, s.blobs, len(places), func(n int) []byte { return numbered(values[places[n]].Blob) })
		if err != nil {
			return nil, fmt.Errorf("read large values: %w", err)
		}
		for n, place := range places {
			if blobs[n].Seq == 0 {
				return nil, fmt.Errorf("read large values: blob %d is gone", values[place].Blob)
			}
			data[place] = blobs[n].Data
		}
		places, size = places[:0], 0
	}
	return data, nil
}

// Visit calls visit for each of the members. In the record that visit gets, the chosen parts of
// that task have been loaded from their blobs.
func (s *Store) Visit(ctx context.Context, r *record.Record, members record.Members, parts record.Parts, visit func(r *record.Record, index int)) error {
	for members != 0 {
		loaded, portion, err := s.loadSome(ctx, r, members, parts)
		if err != nil {
			return err
		}
		for index := range portion.Indexes() {
			visit(loaded, index)
		}
		members &^= portion
	}
	return nil
}

// loadSome loads the parts of the first few members.
func (s *Store) loadSome(ctx context.Context, r *record.Record, members record.Members, parts record.Parts) (_ *record.Record, portion record.Members, _ error) {
	if r.LastBlob == 0 {
		return r, members, nil
	}
	r = r.Clone()
	var places []*record.Value
	var values []record.Value
	size := 0
	for index := range members.Indexes() {
		for value := range r.Parts(index, parts) {
			places, values, size = append(places, value), append(values, *value), size+value.Size
		}
		if portion |= record.Member(index); size >= loadBytes {
			break
		}
	}
	data, err := s.Load(ctx, values...)
	for i := range data {
		*places[i] = record.Value{Data: data[i]}
	}
	return r, portion, err
}
