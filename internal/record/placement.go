package record

import (
	"iter"
	"slices"
)

// Step returns the step that a flow runs next, or "" if the task is no flow.
func (t *Task) Step() string {
	if !t.Flow.Started() {
		return ""
	}
	return t.Flow.Step
}

// Yielded reports whether the task has given up its slot of its own accord, by a snooze or as a
// flow. It can do so for ever, so it does not keep its place among the tasks that wait.
func (t *Task) Yielded() bool { return t.Snoozes > 0 || t.Flow.Started() }

// FailedOn yields the workers on which the task has failed since it last got all its attempts, the
// latest first.
func (t *Task) FailedOn() iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, failure := range slices.Backward(t.Failures) {
			if failure.Number <= t.AttemptsAtRetry || failure.Worker != "" && !yield(failure.Worker) {
				return
			}
		}
	}
}
