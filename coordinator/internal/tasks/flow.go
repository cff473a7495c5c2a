package tasks

import (
	"cmp"
	"context"
	"strconv"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/field"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

const maxTokenBytes = 200

// Resume wakes a paused flow, or saves the request for the flow's next pause. Any unfinished task
// accepts the request, because a task is not known to be a flow until its first step.
func (wr *Writer) Resume(ctx context.Context, request schema.ResumeRequest) error {
	switch {
	case len(request.Args) > schema.MaxResumeBytes:
		return schema.Errorf(schema.CodeTooLarge, `field "args" has %d bytes, and the limit is %d`, len(request.Args), schema.MaxResumeBytes)
	case len(request.Token) > maxTokenBytes:
		return transport.Invalidf(`field "token" has %d bytes, and the limit is %d`, len(request.Token), maxTokenBytes)
	}
	if err := field.CheckDepth(request.Args); err != nil {
		return transport.Invalidf(`field "args" %v`, err)
	}
	found, err := wr.Lookup.Find(ctx, request.ID)
	if err != nil {
		return err
	}
	var refusal error
	_, err = wr.UpdateAndFollowUp(ctx, store.Advance, []record.Name{found.Record.Name()}, func(_ int, current *record.Record) (next *record.Record) {
		next, refusal = resumed(current, found.Index, request, wr.Store.Now())
		return next
	})
	return cmp.Or(err, refusal)
}

// resumed returns the record after a resume request, or nil if it does not change.
func resumed(r *record.Record, index int, request schema.ResumeRequest, now record.Time) (*record.Record, error) {
	switch {
	case !r.Holds(index) || r.Tasks[index].Flow.HasResumeToken(request.Token):
		return nil, nil
	case !r.HasTasks():
		return nil, transport.Invalidf("%q is a group or a graph, not a flow", request.ID)
	case r.Tasks[index].State.Final():
		return nil, transport.Invalidf("%q cannot be resumed: its state is %s", request.ID, r.State(index, now, record.Attempt{}))
	}
	if next := r.Clone(); next.Resume(index, request, now) {
		return next, nil
	}
	return nil, transport.Invalidf("%q is not paused, and has as many resume requests waiting as it can keep", request.ID)
}

// A flow's next step normally sends its transitions to the tracker. When no step is about to run,
// a tracker task sends them: an ordinary task with the transitions as its args. Both start at the
// first transition that is not known to have arrived, so the tracker never gets a transition
// before the earlier ones.

// trackerAttempts is enough for a tracker that is down for a year.
const trackerAttempts = 10_000

// makeTrackerTasks creates a tracker task for each flow that needs one.
func (wr *Writer) makeTrackerTasks(ctx context.Context, flows []record.Ref) error {
	var trackers []*record.Record
	bytes := 0
	flush := func() error {
		err := wr.createTrackers(ctx, trackers)
		trackers, bytes = nil, 0
		return err
	}
	for _, t := range flows {
		task := t.Task()
		if len(task.Flow.Untracked()) == 0 || task.State == record.Pending && task.Due == 0 {
			continue
		}
		args, err := wr.Lookup.Untracked(ctx, task.Flow, schema.MaxValueBytes)
		if err != nil {
			return err
		}
		tracker := record.New(&schema.Submission{
			ID:   schema.NodeID(t.Record.TaskID(t.Index), "track-"+strconv.Itoa(task.Flow.Count)),
			Type: task.Flow.Tracker, Args: args, Priority: &t.Record.Spec.Priority, MaxAttempts: trackerAttempts,
			Traceparent: t.Record.Traceparent(t.Index),
		}, wr.arrivalFrom(t))
		trackers, bytes = append(trackers, tracker), bytes+len(args)
		if bytes > schema.MaxValueBytes {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	return flush()
}

// createTrackers stores the tracker tasks that are not stored yet. An id may still belong to the
// unfinished tracker task of a deleted flow. That one stays, and the new one gets a longer id.
func (wr *Writer) createTrackers(ctx context.Context, trackers []*record.Record) error {
	names := make([]record.Name, len(trackers))
	for i, tracker := range trackers {
		names[i] = tracker.Name()
	}
	changes, err := wr.UpdateAndFollowUp(ctx, store.Create, names, func(i int, current *record.Record) *record.Record {
		if !current.Predates(trackers[i].Origin) || current != nil && !current.Final() {
			return nil
		}
		return trackers[i].Clone()
	})
	var renamed []*record.Record
	for i, change := range changes {
		if tracker := trackers[i]; change.After.Predates(tracker.Origin) {
			tracker.ID += "-" + strconv.FormatUint(tracker.Origin.Message, 10)
			renamed = append(renamed, tracker)
		}
	}
	if len(renamed) == 0 {
		return err
	}
	return wr.createTrackers(ctx, renamed)
}

// arrivalFrom returns the arrival for a task that a flow creates. The task gets the flow's place in the order.
func (wr *Writer) arrivalFrom(flow record.Ref) record.Arrival {
	return record.Arrival{Origin: flow.Record.Origin, Order: flow.Record.Order(flow.Index), At: wr.Store.Now()}
}
