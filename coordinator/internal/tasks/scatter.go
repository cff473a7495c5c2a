package tasks

import (
	"sync"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/internal/series"
)

// A pack is written whole for each sync that ends any of its tasks. So packs cost more than they save
// if a type's outcomes scatter: if its tasks are slow, or if they wait in a deep backlog, where their
// keys take turns.
const (
	// scatterSample is how many writes of packs are judged at a time.
	scatterSample = 64
	// minOutcomesPerWrite is the average below which outcomes count as scattered.
	minOutcomesPerWrite = 2
	// scatterMemory is how long that judgment stands.
	scatterMemory = time.Minute
	// maxUnjudged is how many tasks with keys are packed between two judgments, or in scatterMemory.
	// It keeps packs out of a backlog that grows much faster than tasks end.
	maxUnjudged = 4096
)

// A scatterLog counts, by type, the outcomes that this replica stores with each write of a pack.
type scatterLog struct {
	mu    sync.Mutex
	types map[string]*scatter
	flows map[string]bool // the types that workers have named as flows

	// outcomes counts all that were stored, and more is signaled when it rises.
	outcomes uint64
	more     chan struct{}
}

type scatter struct {
	writes, outcomes int
	// scattered is the last judgment, and unjudged counts the tasks with keys since then. Both lapse at until.
	scattered bool
	unjudged  int
	until     record.Time
}

// of needs the lock.
func (l *scatterLog) of(typ string) *scatter {
	if l.types[typ] == nil {
		if l.types == nil || len(l.types) == series.MaxTypes {
			l.types = map[string]*scatter{}
		}
		l.types[typ] = new(scatter)
	}
	return l.types[typ]
}

// WorthPacking reports whether a new task is likely to end together with others that arrive with
// it. Call it once for each task.
func (wr *Writer) WorthPacking(typ, key string, now record.Time) bool {
	wr.scatter.mu.Lock()
	defer wr.scatter.mu.Unlock()
	s := wr.scatter.of(typ)
	if now >= s.until {
		s.judge(false, now)
	}
	if key != "" {
		s.unjudged++
	}
	return !s.scattered && (key == "" || s.unjudged <= maxUnjudged)
}

// OutcomesStored returns how many outcomes this replica has stored. The channel, which is for one
// reader, is signaled when it stores more.
func (wr *Writer) OutcomesStored() (count uint64, more <-chan struct{}) {
	l := &wr.scatter
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.more == nil {
		l.more = make(chan struct{}, 1)
	}
	return l.outcomes, l.more
}

// NoteFlows takes the steps that a worker has of each flow.
func (wr *Writer) NoteFlows(steps map[string][]string) {
	l := &wr.scatter
	l.mu.Lock()
	defer l.mu.Unlock()
	for typ := range steps {
		if l.flows == nil || len(l.flows) == series.MaxTypes && !l.flows[typ] {
			l.flows = map[string]bool{}
		}
		l.flows[typ] = true
	}
}

// IsFlow reports whether a type is known to be a flow. Each step would write a whole pack, and the
// flows in it would have to share their room for history.
func (wr *Writer) IsFlow(typ string) bool {
	wr.scatter.mu.Lock()
	defer wr.scatter.mu.Unlock()
	return wr.scatter.flows[typ]
}

func (s *scatter) judge(scattered bool, now record.Time) {
	*s = scatter{scattered: scattered, until: now.Add(scatterMemory)}
}

// note counts a write of reports.
func (l *scatterLog) note(change store.Change, now record.Time) {
	r := change.After
	outcomes := r.MovedSince(change.Before).Len()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.outcomes += uint64(outcomes)
	loop.Signal(l.more)
	if r.Kind != record.Pack {
		return
	}
	s := l.of(r.Spec.Type)
	s.writes, s.outcomes = s.writes+1, s.outcomes+outcomes
	if s.writes == scatterSample {
		s.judge(s.outcomes < minOutcomesPerWrite*s.writes, now)
	}
}
