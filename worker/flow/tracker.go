package flow

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/internal/step"
)

// The bounds of a flow's wait after its tracker has failed.
const shortestTrackerWait, longestTrackerWait = 100 * time.Millisecond, time.Minute

// A Tracker takes the next transitions of one flow, to mirror them somewhere. It gets
// each at least once, and only after it has accepted all those with a lower number.
// Repeats can come late and at the same time as other calls, so skip what you have.
//
// While it returns an error the flow runs no step, and it is called again.
type Tracker func(ctx context.Context, transitions []schema.Transition) error

// WithTracker gives a tracker every transition. The worker then also handles the flow's
// type with ":track" appended. Those tasks carry the transitions when no step is about to run.
func WithTracker(tracker Tracker) Option {
	return func(r *runner) { r.tracker = tracker }
}

func (r *runner) trackerTaskType() string { return r.machine.Type() + ":track" }

// deliver handles a tracker task, which carries transitions when no step is about to run.
func (r *runner) deliver(ctx context.Context, task *worker.Task) (json.RawMessage, error) {
	var transitions []schema.Transition
	if err := codec.Unmarshal(task.Args, &transitions); err != nil {
		return nil, worker.Permanent(fmt.Errorf("the args are not transitions: %w", err))
	}
	return nil, r.tracker(ctx, transitions)
}

// track gives the tracker the untracked transitions before a step, and notes that in the move.
func (r *runner) track(ctx context.Context, x *step.Exchange) error {
	x.Move.Tracker = r.trackerTaskType()
	if x.Flow == nil {
		return nil
	}
	var untracked []schema.Transition
	if len(x.Flow.Untracked) > 0 {
		if err := codec.Unmarshal(x.Flow.Untracked, &untracked); err != nil {
			return fmt.Errorf("read the transitions for the tracker: %w", err)
		}
	}
	if len(untracked) == 0 {
		return nil
	}
	last := untracked[len(untracked)-1]
	if err := r.tracker(ctx, untracked); err != nil {
		// There is no count of snoozes. Waiting as long as the last transition is old doubles each wait.
		wait := min(max(time.Since(last.At), shortestTrackerWait), longestTrackerWait)
		return fmt.Errorf("the tracker failed: %w; %w", err, worker.Snooze(wait))
	}
	x.Move.Tracked = last.Number
	return nil
}
