// Package pace keeps the starts of tasks that have waited for a host within their rate.
//
// Coordinators count a start when they hand the task out. Tasks that were handed out one
// by one would start all at once if their hosts became ready together. So a task that is
// late goes back, to be handed out again under the rate, which holds across workers. It
// leaves a warm host behind.
//
// That host can be gone again when the task returns. So that it runs at all, a task goes back
// only once, and is then held to the rate among the starts of this worker.
package pace

import (
	"slices"
	"sync"
	"time"

	"github.com/taskweir/taskweir/schema"
)

const (
	// A task is late after a tenth of the rate's period, and never before minSlack.
	slacksPerPeriod = 10
	minSlack        = 50 * time.Millisecond
	// maxStarts is the largest count of a rate whose starts are remembered.
	maxStarts = 10_000
	// maxReturned is how many of the tasks that went back are remembered.
	maxReturned = 4096
)

// A Task is one that has its host.
type Task struct {
	ID, Type string
	Rate     schema.Rate
	// Arrived is when it began to wait for the host.
	Arrived time.Time
}

// A Pacer plans the starts of one worker. The zero value is ready, and safe for concurrent use.
type Pacer struct {
	mu       sync.Mutex
	starts   map[string][]time.Time // by type: the recent and the planned ones, in order
	returned []string               // ids, the oldest first
}

// Plan returns when the task may start, or false if it must go back.
func (p *Pacer) Plan(task Task, now time.Time) (start time.Time, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	starts := p.starts[task.Type]
	for len(starts) > 0 && !starts[0].Add(task.Rate.Per).After(now) {
		starts = starts[1:]
	}
	start = now
	if len(starts) >= task.Rate.Count {
		start = starts[len(starts)-task.Rate.Count].Add(task.Rate.Per)
	}
	late := start.Sub(task.Arrived) > max(task.Rate.Per/slacksPerPeriod, minSlack)
	wentBack := slices.Index(p.returned, task.ID)
	switch {
	case wentBack >= 0:
		p.returned = slices.Delete(p.returned, wentBack, wentBack+1)
	case late:
		p.returned = append(p.returned[max(len(p.returned)-maxReturned+1, 0):], task.ID)
		return time.Time{}, false
	}
	if p.starts == nil {
		p.starts = map[string][]time.Time{}
	}
	if task.Rate.Count <= maxStarts {
		place, _ := slices.BinarySearchFunc(starts, start, time.Time.Compare)
		starts = slices.Insert(starts, place, start)
	}
	p.starts[task.Type] = starts
	return start, true
}
