package store_test

import (
	"fmt"
	"testing"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
)

func trustAll(int, *record.Record, bool) bool { return true }

func (r *rig) recall(s *store.Store, records ...*record.Record) []*record.Record {
	r.Helper()
	recalled, err := s.ReadCached(r.Context(), namesOf(records...), trustAll)
	r.must(err)
	return recalled
}

// fenced opens a store after a first fence, without which nothing is trusted.
func (r *rig) fenced() *store.Store {
	r.Helper()
	s := r.open()
	_, err := s.Fence(r.Context())
	r.must(err)
	return s
}

func TestReadCachedUsesTheCopiesThatItMay(t *testing.T) {
	r := newRig(t)
	s, other := r.fenced(), r.open()
	created := r.create(s, tasks(2)...)
	changed := r.advance(other, requeue, created...)
	uncached := r.create(other, task("uncached", "1"))[0]

	names := namesOf(created[0], created[1], uncached, task("none", "1"))
	recalled, err := s.ReadCached(t.Context(), names, func(i int, _ *record.Record, _ bool) bool { return i == 0 })
	r.must(err)
	equal(t, "records", recalled, []*record.Record{created[0], changed[1], uncached, nil})
}

func TestReadCachedSeesACancel(t *testing.T) {
	r := newRig(t)
	s, other := r.fenced(), r.open()
	created := r.create(s, task("a", "1"))
	canceled := r.update(other, store.Cancel, changing(cancel), created...)
	equal(t, "record", r.recall(s, created...), canceled)
}

// A write that beats a cancel leaves a cached copy, so each try of the cancel needs
// its own fence.
func TestReadCachedSeesACancelThatHadToTryAgain(t *testing.T) {
	r := newRig(t)
	s, other := r.fenced(), r.open()
	created := r.create(s, task("a", "1"))
	tries := 0
	canceled := r.update(other, store.Cancel, changing(func(next *record.Record) {
		if tries++; tries < 3 {
			r.advance(s, requeue, created...)
		}
		cancel(next)
	}), created...)
	equal(t, "tries", tries, 3)
	equal(t, "record", r.recall(s, created...), canceled)
}

func TestReadCachedSeesACancelWhoseFenceIsGone(t *testing.T) {
	r := newRig(t)
	s, other := r.fenced(), r.open()
	created := r.create(s, task("a", "1"))
	r.update(other, store.Cancel, changing(cancel), created...)
	r.must(r.stream("RECORDS").Purge(t.Context()))
	equal(t, "record", r.recall(s, created...)[0], nil)
	r.must(s.Mend(t.Context()))
	equal(t, "the purge is reported", s.Report().Lost, true)
}

func TestAnEvictionIsNotTakenForAPurge(t *testing.T) {
	r := newRig(t)
	s := r.fenced()
	canceled := r.update(s, store.Cancel, changing(cancel), r.create(s, task("a", "1"))...)
	r.must(s.Mend(t.Context()))
	r.must(s.Evict(t.Context(), canceled, true))
	r.must(s.Mend(t.Context()))
	equal(t, "report", s.Report(), store.Report{})
}

func TestReadCachedSeesEveryCancelThatRacedWithAWrite(t *testing.T) {
	r := newRig(t)
	s, other := r.fenced(), r.open()
	requeuePending := func(i int, current *record.Record) *record.Record {
		if current.Final() {
			return nil
		}
		return changing(requeue)(i, current)
	}
	for round := range 40 {
		created := r.create(s, task(fmt.Sprint(round), "1"))
		r.atOnce(2, func(i int) (err error) {
			if i == 0 {
				_, err = other.Update(t.Context(), store.Cancel, namesOf(created...), changing(cancel))
			}
			for n := 0; i == 1 && n <= round%4 && err == nil; n++ {
				_, err = s.Update(t.Context(), store.Advance, namesOf(created...), requeuePending)
			}
			return err
		})
		equal(t, "state", r.recall(s, created...)[0].Tasks[0].State, record.Canceled)
	}
}
