package store

import (
	"context"
	"errors"

	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// A LostError names the tasks that [Store.Visit] left out, because their args or results are lost for good.
type LostError struct {
	Members record.Members
	// Cause is what users are told.
	Cause *schema.Error
}

func (e *LostError) Error() string { return e.Cause.Error() }

// Unwrap returns the cause, and [ErrGone].
func (e *LostError) Unwrap() []error { return []error{e.Cause, ErrGone} }

// Visit calls visit for each of the members. In the record that visit gets, the chosen parts of
// that task have been loaded from their blobs. If some are lost, it visits the other members and
// returns a [LostError].
func (s *Store) Visit(ctx context.Context, r *record.Record, members record.Members, parts record.Parts, visit func(r *record.Record, index int)) error {
	for members != 0 {
		loaded, portion, err := s.loadSome(ctx, r, members, parts)
		if errors.Is(err, ErrGone) {
			return s.visitDamaged(ctx, r, members, parts, visit)
		} else if err != nil {
			return err
		}
		for index := range portion.Indexes() {
			visit(loaded, index)
		}
		members &^= portion
	}
	return nil
}

// visitDamaged is Visit for one value at a time. A task whose error is lost is still visited: its
// status says that the error cannot be read.
func (s *Store) visitDamaged(ctx context.Context, r *record.Record, members record.Members, parts record.Parts, visit func(r *record.Record, index int)) error {
	var lost record.Members
	for index := range members.Indexes() {
		loaded := r.Clone()
		task := &loaded.Tasks[index]
		for value := range loaded.Parts(index, parts) {
			data, err := s.Load(ctx, *value)
			switch {
			case err == nil:
				*value = record.Value{Data: data[0]}
			case !s.Damaged(ctx, r, err):
				return err
			case r.Kind != record.Refused && (value == &task.Args || value == &task.Result):
				lost |= record.Member(index)
			}
		}
		if !lost.Has(index) {
			visit(loaded, index)
		}
	}
	if lost == 0 {
		return nil
	}
	return &LostError{lost, schema.Errorf(schema.CodeNotFound, "the task's stored args or result are missing from JetStream")}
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
