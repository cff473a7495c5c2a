package store_test

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
)

func tasks(n int) (records []*record.Record) {
	for i := range n {
		records = append(records, task(strconv.Itoa(i), "1"))
	}
	return records
}

func TestOneOfManyCreatorsWins(t *testing.T) {
	r := newRig(t)
	stores, records := []*store.Store{r.open(), r.open(), r.open()}, tasks(40)
	var written atomic.Int64
	seen := make([][]*record.Record, len(stores))
	r.atOnce(len(stores), func(i int) error {
		changes, err := stores[i].Update(t.Context(), store.Create, namesOf(records...), ifAbsent(records...))
		for _, change := range changes {
			if seen[i] = append(seen[i], change.After); change.Written() {
				written.Add(1)
			}
		}
		return err
	})
	equal(t, "records written", written.Load(), 40)
	for i, s := range stores {
		equal(t, "records", seen[i], r.read(s, records...))
	}
}

func TestNoUpdateIsLostUnderContention(t *testing.T) {
	const callers, rounds = 6, 15
	r := newRig(t)
	stores := []*store.Store{r.open(), r.open(), r.open()}
	records := r.create(stores[0], tasks(3)...)
	r.atOnce(callers, func(i int) error {
		names := namesOf(records...)
		if i%2 == 1 {
			slices.Reverse(names) // to deadlock locks that are taken one by one
		}
		for range rounds {
			if _, err := stores[i/2].Update(t.Context(), store.Advance, names, changing(requeue)); err != nil {
				return err
			}
		}
		return nil
	})
	for _, read := range r.read(stores[0], records...) {
		equal(t, "turns", read.LastGeneration, 1+callers*rounds)
	}
	equal(t, "versions kept", r.messagesIn("RECORDS"), 3)
}

func TestAnUpdateNeverAnswersFromAnOldCopy(t *testing.T) {
	r := newRig(t)
	first, second := r.open(), r.open()
	created := r.create(first, tasks(2)...)
	done := r.advance(second, complete, created...)

	leave := func(int, *record.Record) *record.Record { return nil }
	equal(t, "left alone", r.update(first, store.Advance, leave, created[0]), done[:1])

	changes, err := first.Update(t.Context(), store.Cancel, namesOf(created[1]), func(i int, current *record.Record) *record.Record {
		if current.Final() {
			return nil
		}
		return changing(cancel)(i, current)
	})
	r.must(err)
	equal(t, "written by a cancel that came second", changes[0].Written(), false)
	equal(t, "record", changes[0].After, done[1])
}

func TestAnOldCopyDoesNotBringBackAnEvictedRecord(t *testing.T) {
	r := newRig(t)
	first, second := r.open(), r.open()
	created := r.create(first, task("a", "1"))
	r.must(second.Evict(t.Context(), r.advance(second, complete, created...), false))
	after := r.update(first, store.Advance, func(i int, current *record.Record) *record.Record {
		if current == nil {
			return nil
		}
		return changing(requeue)(i, current)
	}, created...)
	equal(t, "record", after[0], nil)
	equal(t, "records", r.messagesIn("RECORDS"), 0)
}

func TestWaitingForAnotherUpdateEndsWithTheContext(t *testing.T) {
	r := newRig(t)
	s := r.open()
	created := r.create(s, task("a", "1"))
	ctx, stop := context.WithCancel(t.Context())
	stop()
	r.advance(s, func(*record.Record) {
		_, err := s.Update(ctx, store.Advance, namesOf(created...), changing(requeue))
		equal(t, "canceled", errors.Is(err, context.Canceled), true)
	}, created...)
	equal(t, "turns", r.advance(s, requeue, created...)[0].LastGeneration, 2)
}
