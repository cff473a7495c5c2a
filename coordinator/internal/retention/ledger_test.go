package retention

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
)

// A stream is the records stream in memory, with its ledger.
type stream struct {
	cfg     broker.Config
	ledger  Ledger
	records []store.Stored
	last    uint64
	now     record.Time
}

func (s *stream) write(states ...record.State) {
	s.last++
	s.now = s.now.Add(time.Second)
	r := &record.Record{Revision: s.last}
	for _, state := range states {
		r.Tasks = append(r.Tasks, record.Task{State: state})
	}
	s.records = append(s.records, store.Stored{Record: r, At: s.now})
}

func (s *stream) scan(after uint64) store.Segment {
	segment := store.Segment{From: after, To: after}
	for _, r := range s.records {
		if r.Revision > after && len(segment.Records) == 3 {
			segment.More = true
		} else if r.Revision > after {
			segment.Records, segment.To = append(segment.Records, r), r.Revision
		}
	}
	return segment
}

func (s *stream) sweep() {
	for _, r := range s.records {
		s.ledger.Count(s.cfg, RunOf(r.Record, r.At))
	}
	for _, class := range s.ledger.Classes(s.cfg) {
		for done := false; !done && class.Overdue(s.now); {
			var expired []*record.Record
			expired, done = class.Expire(s.scan(class.Cursor), s.last, s.now)
			s.records = slices.DeleteFunc(s.records, func(r store.Stored) bool { return slices.Contains(expired, r.Record) })
		}
	}
}

// kept is the rule as the manual states it, applied to everything ever written.
func kept(cfg broker.Config, all []store.Stored, now record.Time) (revisions []uint64) {
	after := map[bool]int{}
	for _, r := range slices.Backward(all) {
		failed := r.Count(record.Failed) > 0
		keep, n := cfg.KeepCompleted, len(r.Tasks)
		if failed {
			keep, n = cfg.KeepFailed, r.Count(record.Failed)
		}
		if !r.Final() || after[failed] < keep.Count && now < r.At.Add(keep.Age) {
			revisions = append(revisions, r.Revision)
		}
		if r.Final() {
			after[failed] += n
		}
	}
	slices.Reverse(revisions)
	return revisions
}

func (s *stream) revisions() (revisions []uint64) {
	for _, r := range s.records {
		revisions = append(revisions, r.Revision)
	}
	return revisions
}

func TestLedgerAgreesWithTheRule(t *testing.T) {
	t.Parallel()
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		limits := func() broker.Retention {
			return broker.Retention{Count: 1 + random.IntN(150), Age: time.Duration(1+random.IntN(200)) * time.Second}
		}
		s := &stream{cfg: broker.Config{KeepCompleted: limits(), KeepFailed: limits()}}
		var all []store.Stored
		for range 200 {
			states := make([]record.State, 1+random.IntN(3))
			for i := range states {
				states[i] = record.State(random.IntN(4))
			}
			s.write(states...)
			if all = append(all, s.records[len(s.records)-1]); random.IntN(10) > 0 {
				continue
			}
			s.sweep()
			if got, want := s.revisions(), kept(s.cfg, all, s.now); !slices.Equal(got, want) {
				t.Fatalf("seed %d: kept %v, want %v", seed, got, want)
			}
		}
	}
}

func TestRetriedFailuresStopCounting(t *testing.T) {
	t.Parallel()
	s := &stream{cfg: broker.Config{
		KeepCompleted: broker.Retention{Count: broker.DefaultKeepCompleted, Age: broker.DefaultKeepCompletedFor},
		KeepFailed:    broker.Retention{Count: 3, Age: broker.DefaultKeepFailedFor},
	}}
	for range 20 {
		s.write(record.Failed)
		s.sweep()
		s.records = nil // a retry replaces the failed version
	}
	for range 3 {
		s.write(record.Failed)
		s.sweep()
	}
	if got := s.revisions(); !slices.Equal(got, []uint64{21, 22, 23}) {
		t.Errorf("kept %v, want the last three", got)
	}
}

func TestEachPageOfAFailedGroupCountsAsAFailure(t *testing.T) {
	t.Parallel()
	head := &record.Record{Kind: record.Head, Tasks: []record.Task{{State: record.Failed}}, Tallies: make([]record.Tally, 10)}
	head.Tallies[3].Failed = 1 // this page counts for itself
	if run := RunOf(head, 0); run.Failed != 9 || run.Completed != 0 {
		t.Errorf("the head counts as %+v, want 9 failures", run)
	}
}
