package lease

import (
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/record"
)

// Attempts returns the current attempt of a task, or zero if the task is not running.
type Attempts func(r *record.Record, index int) record.Attempt

// NotRunning is the [Attempts] of tasks that hold no lease.
func NotRunning(*record.Record, int) record.Attempt { return record.Attempt{} }

// RunningIn returns the [Attempts] of tasks that were all started together.
func RunningIn(attempt record.Attempt) Attempts {
	return func(*record.Record, int) record.Attempt { return attempt }
}

// AttemptOf returns the attempt that a batch started.
func AttemptOf(worker string, stamp throttle.Stamp) record.Attempt {
	return record.Attempt{Worker: worker, Started: record.Time(stamp)}
}

// Holders maps tickets to the leases on them.
type Holders map[record.Ticket][]throttle.Lease

// Attempt returns the current attempt of a task. A standby has none. The method can be used as [Attempts].
func (h Holders) Attempt(r *record.Record, index int) record.Attempt {
	if len(h) == 0 {
		return record.Attempt{}
	}
	for _, held := range h[record.Ticket{Name: r.Name(), Message: r.Origin.Message, Generation: r.Tasks[index].Generation}] {
		if !held.Standby && record.Members(held.Members).Has(index) {
			return AttemptOf(held.Worker, held.Stamp)
		}
	}
	return record.Attempt{}
}
