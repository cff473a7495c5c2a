package check

import (
	"fmt"
	"time"

	"github.com/taskweir/taskweir/test/faults/history"
)

// A model is a history, sorted for the rules.
type model struct {
	// tasks holds the tasks and groups that were acknowledged, in that order.
	tasks []*task
	byID  map[string]*task
	// runs holds every call of a handler.
	runs []*run
	// processes holds the workers and their hosts, by name.
	processes map[string]*process
	// other holds the events that are about no task, by kind.
	other map[history.Kind][]*history.Event
}

type task struct {
	id    string
	acked *history.Event
	// told holds all that clients were told of the task.
	told []*history.Event
	runs []*run
	// If a client retried the task, told starts after that, and failure is how it had ended before.
	retried, failure *history.Event
}

// first returns the first thing of a kind that a client was told, or nil.
func (t *task) first(kind history.Kind) *history.Event {
	for _, e := range t.told {
		if e.Kind == kind {
			return e
		}
	}
	return nil
}

// final returns the first final status that a client was told, or nil.
func (t *task) final() *history.Event {
	for _, e := range t.told {
		if e.Final() {
			return e
		}
	}
	return nil
}

func (t *task) isGroup() bool { return t.acked.Members > 0 }

// A run is one call of a handler.
type run struct {
	started           *history.Event
	stopped, returned *history.Event // nil if that never happened
	// leased is the time for which it is known to have run under its lease.
	leased span
	// excused says that it ran on after that.
	excused bool
}

func (r *run) String() string {
	return fmt.Sprintf("%s (run %d of %s)", r.started.Task, r.started.Run, r.started.Source)
}

// A span includes its start and excludes its end.
type span struct{ from, to history.Time }

func (s span) empty() bool { return s.to <= s.from }

func newModel(events []*history.Event) *model {
	m := &model{byID: map[string]*task{}, processes: map[string]*process{}, other: map[history.Kind][]*history.Event{}}
	for _, e := range events {
		switch e.Kind {
		case history.Started, history.Stopped, history.Returned, history.Pulse, history.Hosting:
			if m.processes[e.Source] == nil {
				m.processes[e.Source] = &process{runs: map[int]*run{}}
			}
			if r := m.processes[e.Source].add(e); r != nil {
				t := m.task(e.Task)
				m.runs, t.runs = append(m.runs, r), append(t.runs, r)
			}
		case history.Acked:
			t := m.task(e.Task)
			m.tasks, t.acked = append(m.tasks, t), e
		case history.Canceled, history.Heard, history.Resolved, history.Got, history.Audited:
			t := m.task(e.Task)
			t.told = append(t.told, e)
		case history.Retried:
			m.task(e.Task).retried = e
		default:
			m.other[e.Kind] = append(m.other[e.Kind], e)
		}
	}
	for _, p := range m.processes {
		p.settleLeases(m.lease())
		if p.hosting != nil {
			p.excuseFor(m.processes[p.hosting.Note], m.lease())
		}
	}
	for _, t := range m.tasks {
		if t.retried != nil {
			t.startOver()
		}
	}
	return m
}

func (m *model) task(id string) *task {
	if m.byID[id] == nil {
		m.byID[id] = &task{id: id}
	}
	return m.byID[id]
}

func (m *model) lease() time.Duration {
	if leases := m.other[history.Lease]; len(leases) > 0 {
		return leases[0].Length
	}
	return 0
}

func describe(e *history.Event) string {
	return fmt.Sprintf("%s at %v as {%s, attempt %d, finished %d, result %q, error %q}", e.Kind, e.At, e.State, e.Attempt, e.Finished, e.Result, e.Error)
}
