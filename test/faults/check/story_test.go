package check

import (
	"cmp"
	"slices"
	"time"

	"github.com/taskweir/taskweir/test/faults/history"
)

const ms = time.Millisecond

// A story is a made-up history, with times in milliseconds. Its lease is 2,000,
// so the grace is 100.
type story struct{ events []*history.Event }

// soundStory keeps every rule, and puts each to the test. Nothing happens in it
// after 10,000.
func soundStory() *story {
	s := &story{}
	s.add(0, history.Event{Kind: history.Lease, Length: 2000 * ms})
	s.add(0, history.Event{Kind: history.Limit, Count: 2})
	s.add(0, history.Event{Kind: history.Limit, Type: "one", Count: 1})
	s.add(0, history.Event{Kind: history.KeyLimit, Type: "any", Count: 1})

	s.task("a", "one", 100, 900)
	s.find(history.Acked, "a").Since, s.find(history.Acked, "a").Length = 50*ms, 50*ms
	s.ack("shut out", "one", 200)
	s.cancel("shut out", 300)
	s.ack("not due", "any", 1000).Length = 500 * ms
	s.cancel("not due", 1100)

	s.add(3000, history.Event{Kind: history.Fault, Since: 2000 * ms, Round: 1, Note: "quake"})
	s.ack("g", "any", 3100).Members = 1
	s.task("g#0", "any", 3100, 3400)
	s.find(history.Started, "g#0").Key = "k"
	s.end("g", history.StateCompleted, 3400)

	s.add(3100, history.Event{Kind: history.Needs, Task: "g#0", Note: "a"})

	s.add(9000, history.Event{Kind: history.Drained})
	s.add(9000, history.Event{Kind: history.Filled, Count: 2})
	s.add(9000, history.Event{Kind: history.Filled, Type: "one", Count: 1})

	s.addTick()
	s.addRetry()
	s.addHost()
	s.inScratch(s.addScratch)
	return s
}

// addTick has a schedule tick once before it is deleted.
func (s *story) addTick() {
	s.add(5500, history.Event{Kind: history.Planned, Task: "s@1"})
	s.task("s@1", "any", 5600, 5700)
	s.add(5800, history.Event{Kind: history.Unscheduled, Task: "s@2"})
}

// addRetry has a task fail its third attempt, and complete its fourth after a retry.
func (s *story) addRetry() {
	s.ack("r", "any", 6000)
	s.add(6000, history.Event{Source: "r0", Kind: history.Started, Run: 1, Task: "r", Attempt: 3})
	s.add(6010, history.Event{Source: "r0", Kind: history.Returned, Run: 1, Error: "scripted"})
	s.add(6020, history.Event{Kind: history.Resolved, Task: "r", State: history.StateFailed, Attempt: 3})
	s.add(6200, history.Event{Kind: history.Retried, Since: 6100 * ms, Task: "r", State: "queued", Attempt: 3})
	s.run("r", "r", "any", 6150, 6300).Attempt = 4
	s.end("r", history.StateCompleted, 6300)
}

// addHost has a host of the worker w run the first of its two tasks.
func (s *story) addHost() {
	s.pulse("w", 7000, 8000)
	s.add(7000, history.Event{Source: "h", Kind: history.Hosting, Note: "w", Count: 2})
	s.task("h", "any", 7010, 7100)
}

// addScratch has one task removed by retention, and one lost with the intake.
func (s *story) addScratch() {
	s.add(0, history.Event{Kind: history.Keep, Length: 1000 * ms})
	s.add(0, history.Event{Kind: history.Limit, Type: "only", Count: 1})
	s.ack("lost", "only", 1900)
	s.add(2100, history.Event{Kind: history.Lost, Since: 2000 * ms, Note: history.Intake})
	s.add(2500, history.Event{Kind: history.Resolved, Task: "lost", Error: history.NotFound})
	s.task("expired", "only", 3100, 3200)
	s.add(4300, history.Event{Kind: history.Got, Task: "expired", Error: history.NotFound})
	s.add(9000, history.Event{Kind: history.Drained, Task: "scratch"})
	s.add(9000, history.Event{Kind: history.Filled, Task: "scratch", Type: "only", Count: 1})
	s.add(9000, history.Event{Kind: history.Listed})
}

// inScratch puts the events that tell adds in the scratch namespace.
func (s *story) inScratch(tell func()) {
	before := len(s.events)
	tell()
	for _, e := range s.events[before:] {
		e.Scratch = true
	}
}

func (s *story) add(at time.Duration, e history.Event) *history.Event {
	e.At = at * ms
	s.events = append(s.events, &e)
	return &e
}

func (s *story) ack(id, typ string, at time.Duration) *history.Event {
	return s.add(at, history.Event{Kind: history.Acked, Since: at * ms, Task: id, Type: typ, Count: 3})
}

func (s *story) end(id, state string, at time.Duration) {
	status := history.Event{Kind: history.Resolved, Task: id, State: state, Attempt: 1}
	if state == history.StateCompleted {
		status.Result = "of " + id
	}
	s.add(at, status)
	status.Kind, status.Since, status.Result = history.Audited, (at+1)*ms, ""
	s.add(at+2, status)
}

func (s *story) cancel(id string, at time.Duration) {
	s.add(at, history.Event{Kind: history.Canceled, Since: at * ms, Task: id, State: history.StateCanceled, Attempt: 1})
	s.end(id, history.StateCanceled, at)
}

// run has a worker of the given name run a task, and returns the start.
func (s *story) run(worker, id, typ string, from, to time.Duration) *history.Event {
	started := s.add(from, history.Event{Source: worker, Kind: history.Started, Run: 1, Task: id, Type: typ, Attempt: 1})
	s.pulse(worker, from, to)
	s.add(to, history.Event{Source: worker, Kind: history.Returned, Run: 1, Result: "of " + id})
	return started
}

func (s *story) pulse(process string, from, to time.Duration) {
	for at := from; at < to; at += 20 {
		s.add(at, history.Event{Source: process, Kind: history.Pulse})
	}
}

// runInHost has the host h run a further task, which has no client.
func (s *story) runInHost(number int, from, to time.Duration) {
	s.add(from, history.Event{Source: "h", Kind: history.Started, Run: number, Task: "unasked"})
	s.add(to, history.Event{Source: "h", Kind: history.Returned, Run: number})
}

// hostX makes x a host of the worker w, which stands still between two times.
func (s *story) hostX(stillFrom, stillTo time.Duration) {
	s.add(19_990, history.Event{Source: "x", Kind: history.Hosting, Note: "w", Count: 1})
	s.pulse("w", 8000, stillFrom)
	s.pulse("w", stillTo, 26_000)
}

// task is the whole life of a task, on a worker that has its name.
func (s *story) task(id, typ string, from, to time.Duration) {
	s.ack(id, typ, from)
	s.run(id, id, typ, from, to)
	s.end(id, history.StateCompleted, to)
}

// silenceX removes what the worker x logged between two times.
func (s *story) silenceX(from, to time.Duration) {
	s.events = slices.DeleteFunc(s.events, func(e *history.Event) bool { return e.Source == "x" && from*ms < e.At && e.At < to*ms })
}

// stopX ends the context of the handler on the worker x.
func (s *story) stopX(why string, at time.Duration) {
	s.add(at, history.Event{Source: "x", Kind: history.Stopped, Run: 1, Note: why})
}

func (s *story) find(kind history.Kind, id string) *history.Event {
	return s.events[slices.IndexFunc(s.events, func(e *history.Event) bool { return e.Kind == kind && e.Task == id })]
}

func (s *story) remove(e *history.Event) {
	s.events = slices.DeleteFunc(s.events, func(other *history.Event) bool { return other == e })
}

func (s *story) judge() *Report {
	slices.SortStableFunc(s.events, func(a, b *history.Event) int { return cmp.Compare(a.At, b.At) })
	return Judge(s.events)
}
