package store_test

import (
	"slices"
	"testing"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
)

// scanAll reads to the end, and checks that the segmentes leave no gap.
func (r *rig) scanAll(s *store.Store, after uint64) (records []*record.Record, segmentes int) {
	r.Helper()
	for more := true; more; segmentes++ {
		segment, err := s.Scan(r.Context(), after)
		r.must(err)
		equal(r, "start of the segment", segment.From, after)
		for _, stored := range segment.Records {
			records = append(records, stored.Record)
		}
		after, more = segment.To, segment.More
	}
	_, last, err := s.Revisions(r.Context())
	r.must(err)
	equal(r, "end of the scan", after, last)
	return records, segmentes
}

func TestScanPassesOverGapsAndFences(t *testing.T) {
	r := newRig(t)
	s := r.open()
	none, _ := r.scanAll(s, 0)
	equal(t, "records of a new store", none, nil)

	created := r.create(s, tasks(5)...)
	canceled := r.update(s, store.Cancel, changing(cancel), created[0], created[2])
	r.must(s.Evict(t.Context(), created[3:4], false))
	fence, err := s.Fence(t.Context())
	r.must(err)

	want := slices.Concat(created[1:2], created[4:], canceled)
	for after, want := range map[uint64][]*record.Record{0: want, created[1].Revision: want[1:], fence - 1: nil, fence: nil} {
		got, _ := r.scanAll(s, after)
		equal(t, "records", got, want)
	}
}

func TestScanIsBounded(t *testing.T) {
	t.Parallel()
	bulky := tasks(50)
	for _, r := range bulky {
		r.Tasks[0].Args.Data = []byte(large[:60<<10])
	}
	for name, records := range map[string][]*record.Record{"by count": tasks(1100), "by size": bulky} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			s := r.open()
			r.create(s, records...)
			got, segmentes := r.scanAll(s, 0)
			equal(t, "records", namesOf(got...), namesOf(records...))
			equal(t, "segmentes", segmentes, 2)
		})
	}
}

func TestScanTellsWhenARecordWasWritten(t *testing.T) {
	r := newRig(t)
	s := r.open()
	before := record.At(time.Now())
	r.create(s, task("a", "1"))
	after := record.At(time.Now())
	segment, err := s.Scan(t.Context(), 0)
	r.must(err)
	if at := segment.Records[0].At; at < before || at > after {
		t.Errorf("written at %d, which is not from %d to %d", at, before, after)
	}
}
