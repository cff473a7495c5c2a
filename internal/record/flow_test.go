package record_test

import (
	"strconv"
	"testing"
	"time"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

func step(r *record.Record, move protocol.Move) *record.Record {
	r.EndStep(0, ran, &protocol.Outcome{Move: &move}, 0)
	return r
}

func pause(r *record.Record, longest time.Duration) *record.Record {
	return step(r, protocol.Move{Kind: schema.TransitionPause, Step: "s", Wait: schema.Duration(longest)})
}

func stateOf(r *record.Record) schema.State { return r.State(0, ran.Finished, record.Attempt{}) }

func resume(r *record.Record, n int) bool {
	return r.Resume(0, schema.ResumeRequest{Args: []byte(strconv.Itoa(n)), Token: strconv.Itoa(n)}, ran.Finished)
}

func TestEachPauseTakesTheOldestResume(t *testing.T) {
	t.Parallel()
	r, kept := single(1), 0
	for resume(r, kept) {
		kept++
	}
	equal(t, "requests kept", kept, 16)
	equal(t, "knows the refused token", r.Tasks[0].Flow.HasResumeToken("16"), false)
	for n := range kept {
		equal(t, "state", stateOf(pause(r, time.Hour)), schema.StateQueued)
		equal(t, "input", string(r.Tasks[0].Flow.Input.Data), strconv.Itoa(n))
	}
	equal(t, "state", stateOf(pause(r, 0)), schema.StatePaused)
	equal(t, "knows the first token", r.Tasks[0].Flow.HasResumeToken("0"), true)
}

func TestARejectedResumeKeepsTheDeadline(t *testing.T) {
	t.Parallel()
	reject := protocol.Move{Kind: schema.TransitionReject, Error: boom}
	r := pause(single(1), time.Hour)
	resume(r, 1)
	equal(t, "state", stateOf(step(r, reject)), schema.StatePaused)
	equal(t, "deadline", r.Tasks[0].Due, ran.Finished.Add(time.Hour))
	equal(t, "next", *r.Tasks[0].Flow.Next(nil, nil, nil), protocol.Flow{Step: "s", TimedOut: true, Dispatch: 1})

	step(r, protocol.Move{Kind: schema.TransitionGoto, Step: "s"})
	equal(t, "state without a pause", stateOf(step(r, reject)), schema.StateFailed)
}

func TestAStepThatIsCutShortUsesItsAttemptsAndThenSuspends(t *testing.T) {
	t.Parallel()
	lost := &protocol.Outcome{Error: schema.Errorf(schema.CodeWorkerLost, "gone")}
	r := single(2)
	for range 2 { // each step has both
		step(r, protocol.Move{Kind: schema.TransitionGoto, Step: "s"}).EndStep(0, ran, lost, 0)
		equal(t, "state", stateOf(r), schema.StateScheduled)
	}
	r.EndStep(0, ran, lost, 0)
	equal(t, "state", stateOf(r), schema.StateSuspended)
	equal(t, "transitions", r.Tasks[0].Flow.Count, 5)

	r.Retry(r.Retryable(), ran.Finished)
	equal(t, "state", stateOf(r), schema.StateQueued)
	equal(t, "dispatch", r.Tasks[0].Flow.Next(nil, nil, nil).Dispatch, 3)
}

func TestAnIllFormedMoveTerminatesForGood(t *testing.T) {
	t.Parallel()
	for _, move := range []protocol.Move{
		{Kind: "leap", Step: "s"},
		{Kind: schema.TransitionGoto},
		{Kind: schema.TransitionGoto, Step: "s", Tracker: "a b"},
		{Kind: schema.TransitionSleep, Step: "s", Wait: schema.Duration(schema.MaxDelay + 1)},
		{Kind: schema.TransitionChildren, Step: "s", Children: []byte(`[{"name": "a"}]`)},
	} {
		r := step(step(single(3), protocol.Move{Kind: schema.TransitionGoto, Step: "s"}), move)
		equal(t, "code", lastError(t, r).Code, schema.CodeTerminated)
		equal(t, "retryable", r.Retryable(), 0)
	}
}

func TestHistoryIsBoundedAndKeptForTheTracker(t *testing.T) {
	t.Parallel()
	crowded := func(transitions int) *record.Record {
		r := page(2)
		r.Tasks[1].Flow = &record.Flow{History: make([]record.Value, transitions)}
		return r
	}
	for most, r := range map[int]*record.Record{1000: page(2), 400: crowded(6000), 100: crowded(6400)} {
		for n := range most + 5 {
			step(r, protocol.Move{Kind: schema.TransitionGoto, Step: "s", Tracker: "t", Tracked: n - 1})
		}
		before := r.Clone()
		r.Cancel(0, ran)
		equal(t, "remembered", len(r.Tasks[0].Flow.After(0)), most)
		equal(t, "untracked", len(r.Tasks[0].Flow.Untracked()), 3)
		equal(t, "untracked in the earlier version", len(before.Tasks[0].Flow.Untracked()), 2)
	}
}
