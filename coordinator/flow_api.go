package coordinator

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"

	"github.com/taskweir/taskweir/internal/field"
)

const maxTokenBytes = 200

// resume wakes a paused flow, or leaves the request for its next pause. Any
// unfinished task takes one, as only its first step shows that it is a flow.
func (c *Coordinator) resume(ctx context.Context, request schema.ResumeRequest) (status schema.Status, err error) {
	switch {
	case len(request.Args) > schema.MaxResumeBytes:
		return status, schema.Errorf(schema.CodeTooLarge, `field "args" has %d bytes, and the limit is %d`, len(request.Args), schema.MaxResumeBytes)
	case len(request.Token) > maxTokenBytes:
		return status, invalidRequest(fmt.Errorf(`field "token" has %d bytes, and the limit is %d`, len(request.Token), maxTokenBytes))
	}
	if err := field.CheckDepth(request.Args); err != nil {
		return status, invalidRequest(fmt.Errorf(`field "args" %w`, err))
	}
	found, err := c.find(ctx, request.ID)
	if err != nil {
		return status, err
	}
	var refusal error
	_, err = c.updateAndFollowUp(ctx, store.Advance, []record.Name{found.record.Name()}, func(_ int, current *record.Record) (next *record.Record) {
		next, refusal = resumed(current, found.index, request, c.store.Now())
		return next
	})
	if err = cmp.Or(err, refusal); err != nil {
		return status, err
	}
	status, _, err = c.get(ctx, schema.GetRequest{ID: request.ID})
	return status, err
}

// resumed returns what a record becomes by a resume request, or nil.
func resumed(r *record.Record, index int, request schema.ResumeRequest, now record.Time) (*record.Record, error) {
	switch {
	case !r.Holds(index) || r.Tasks[index].Flow.Knows(request.Token):
		return nil, nil
	case !r.HasTasks():
		return nil, invalidRequest(fmt.Errorf("%q is a group or a graph, not a flow", request.ID))
	case r.Tasks[index].State.Final():
		return nil, invalidRequest(fmt.Errorf("%q cannot be resumed: its state is %s", request.ID, r.State(index, now, record.Attempt{})))
	}
	if next := r.Clone(); next.Resume(index, request, now) {
		return next, nil
	}
	return nil, invalidRequest(fmt.Errorf("%q is not paused, and has as many resume requests waiting as it can keep", request.ID))
}

// history returns the next transitions of a flow. Any other task has none.
func (c *Coordinator) history(ctx context.Context, request schema.HistoryRequest) (reply schema.HistoryReply, err error) {
	if request.After < 0 {
		return reply, invalidRequest(fmt.Errorf(`field "after" must not be negative: %d`, request.After))
	}
	found, err := c.find(ctx, request.ID)
	if err != nil || found.record.Tasks[found.index].Flow == nil {
		return reply, err
	}
	values, n := found.record.Tasks[found.index].Flow.After(request.After), 0
	for size := 0; n < len(values) && size < maxPageBytes; n++ {
		size += values[n].Len()
	}
	array, err := c.loadArray(ctx, values[:n])
	if err != nil {
		return reply, err
	}
	reply.More = n < len(values)
	return reply, codec.Unmarshal(array, &reply.Transitions)
}

// loadArray returns the values as a JSON array.
func (c *Coordinator) loadArray(ctx context.Context, values []record.Value) ([]byte, error) {
	texts, err := c.store.Load(ctx, values...)
	return slices.Concat([]byte("["), bytes.Join(texts, []byte(",")), []byte("]")), err
}
