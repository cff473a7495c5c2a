package tasks

import (
	"sync"
	"time"

	"github.com/taskweir/taskweir/broker/store"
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

func (s *scatter) judge(scattered bool, now record.Time) {
	*s = scatter{scattered: scattered, until: now.Add(scatterMemory)}
}

// note counts a write of reports.
func (l *scatterLog) note(change store.Change, now record.Time) {
	r := change.After
	if r.Kind != record.Pack {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.of(r.Spec.Type)
	s.writes, s.outcomes = s.writes+1, s.outcomes+r.MovedSince(change.Before).Len()
	if s.writes == scatterSample {
		s.judge(s.outcomes < minOutcomesPerWrite*s.writes, now)
	}
}
