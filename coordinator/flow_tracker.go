package coordinator

import (
	"context"
	"encoding/json"
	"strconv"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// A flow's next step brings its transitions to the tracker. When no step is about
// to run, a courier does: an ordinary task with the transitions as its args. Each
// starts at the first that is not known to have arrived, so the tracker never gets
// one before those that precede it.

// courierAttempts outlasts a tracker that is away for a year.
const courierAttempts = 10_000

// untracked returns the transitions owed to a flow's tracker as an array, or nil. If
// they do not all fit in room it leaves the latest for the next time, to skip none.
func (c *Coordinator) untracked(ctx context.Context, flow *record.Flow, room int) (json.RawMessage, error) {
	owed, n := flow.Untracked(), 0
	for room -= len("[]"); n < len(owed) && owed[n].Len() < room; n++ {
		room -= owed[n].Len() + len(",")
	}
	if n == 0 {
		return nil, nil
	}
	return c.loadArray(ctx, owed[:n])
}

// sendCouriers makes a courier for each of the flows that needs one.
func (c *Coordinator) sendCouriers(ctx context.Context, flows []target) error {
	var couriers []*record.Record
	var names []record.Name
	bytes := 0
	flush := func() error {
		_, err := c.updateAndFollowUp(ctx, store.Create, names, func(i int, current *record.Record) *record.Record {
			if !current.Predates(couriers[i].Origin) {
				return nil
			}
			return couriers[i].Clone()
		})
		couriers, names, bytes = nil, nil, 0
		return err
	}
	for _, t := range flows {
		task := &t.record.Tasks[t.index]
		if len(task.Flow.Untracked()) == 0 || task.State == record.Pending && task.Due == 0 {
			continue
		}
		args, err := c.untracked(ctx, task.Flow, schema.MaxValueBytes)
		if err != nil {
			return err
		}
		courier := record.New(&schema.Submission{
			ID:   schema.NodeID(t.record.TaskID(t.index), "track-"+strconv.Itoa(task.Flow.Count)),
			Type: task.Flow.Tracker, Args: args, Priority: &t.record.Spec.Priority, MaxAttempts: courierAttempts,
			Traceparent: t.record.Spec.Traceparent,
		}, c.arrivalFrom(t.record))
		couriers, names, bytes = append(couriers, courier), append(names, courier.Name()), bytes+len(args)
		if bytes > schema.MaxValueBytes {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	return flush()
}

// arrivalFrom returns the arrival of what a flow makes, which takes its place in the order.
func (c *Coordinator) arrivalFrom(flow *record.Record) record.Arrival {
	return record.Arrival{Origin: flow.Origin, Order: flow.Order, At: c.store.Now()}
}
