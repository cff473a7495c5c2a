package metrics

import (
	"iter"
	"slices"
	"sync"
	"time"

	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/internal/series"
	"github.com/taskweir/taskweir/schema"
)

// failureCodes are the error codes that get their own label. The list is fixed, as a worker can send any code.
var failureCodes = [...]schema.Code{
	schema.CodeHandlerError, schema.CodePanic, schema.CodeTimeout, schema.CodeWorkerLost,
	schema.CodeInvalidTask, schema.CodeTooLarge, series.Other,
}

// A Meter counts what this replica stores. Outcomes are the hot path, so the Meter takes its lock
// and looks up the type once per record, not once per task.
type Meter struct {
	mu         sync.Mutex
	types      map[string]*typeMeter
	leasesLost int
}

type typeMeter struct {
	completed, failed, canceled int
	failures                    [len(failureCodes)]int
	waited, ran                 series.Histogram
}

// of returns the meter of a type. Once room types have a meter, new types share [series.Other].
func (m *Meter) of(typ string, room int) *typeMeter {
	if typ == "" || m.types[typ] == nil && len(m.types) >= room {
		typ = series.Other
	}
	if m.types == nil {
		m.types = map[string]*typeMeter{}
	}
	if m.types[typ] == nil {
		m.types[typ] = new(typeMeter)
	}
	return m.types[typ]
}

// CountEnds counts the moved tasks that are now final.
func (m *Meter) CountEnds(moved record.Selection) {
	r := moved.Record
	ended := moved.Members &^ r.Unfinished()
	if ended == 0 || !r.HasTasks() {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	// Clients can invent any number of types. Keep half of the labels for types whose tasks really run.
	t := m.of(r.Spec.Type, series.MaxTypes/2)
	t.completed += (ended & r.In(record.Completed)).Len()
	t.failed += (ended & r.In(record.Failed)).Len()
	t.canceled += (ended & r.In(record.Canceled)).Len()
}

// An Attempt is a finished attempt of the task at Index in a record.
type Attempt struct {
	Index          int
	Started, Ended record.Time
	Error          *schema.Error
}

// CountAttempts counts finished attempts. before is their record as it was before they ended.
func (m *Meter) CountAttempts(before *record.Record, attempts iter.Seq[Attempt]) {
	m.mu.Lock()
	defer m.mu.Unlock()
	t := m.of(before.Spec.Type, series.MaxTypes)
	for a := range attempts {
		t.waited.Observe(between(before.QueuedAt(a.Index), a.Started))
		t.ran.Observe(between(a.Started, a.Ended))
		if cause := a.Error; cause != nil {
			place := slices.Index(failureCodes[:], cause.Code)
			if place < 0 {
				place = len(failureCodes) - 1
			}
			t.failures[place]++
		}
	}
}

// CountLostLeases counts leases that were taken from a silent worker.
func (m *Meter) CountLostLeases(n int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.leasesLost += n
}

func (m *Meter) snapshot() (types map[string]typeMeter, leasesLost int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	types = make(map[string]typeMeter, len(m.types))
	for typ, t := range m.types {
		types[typ] = *t
	}
	return types, m.leasesLost
}

// between returns to minus from, but at least zero: the times can come from two clocks.
func between(from, to record.Time) time.Duration {
	return time.Duration(max(to-from, 0)) * time.Microsecond
}
