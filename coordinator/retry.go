package coordinator

import (
	"context"
	"fmt"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// retry runs a failed or canceled task again, or those members of a group.
func (c *Coordinator) retry(ctx context.Context, request schema.TaskRequest) (schema.Status, error) {
	found, err := c.find(ctx, request.ID)
	switch {
	case err != nil:
		return schema.Status{}, err
	case found.record.Kind == record.Refused:
		return schema.Status{}, invalidRequest(fmt.Errorf("%q is an ill-formed submission, which cannot run; mend it and submit it under a new id", request.ID))
	case found.record.Tasks[found.index].State == record.Completed:
		return schema.Status{}, invalidRequest(fmt.Errorf("%q has completed; only a failed or canceled task can be retried", request.ID))
	case found.record.Kind == record.Node && found.record.Derived:
		return schema.Status{}, invalidRequest(fmt.Errorf("%q ended because of another node; retry that one, or the graph", request.ID))
	case found.record.Tasks[found.index].State == record.Failed && found.record.Tasks[found.index].Flow.Started():
		return schema.Status{}, invalidRequest(fmt.Errorf("the flow %q was terminated for good", request.ID))
	}
	return c.actOn(ctx, request.ID, needsFirst, c.retryTasks)
}

func (c *Coordinator) retryTasks(ctx context.Context, tasks []selection) ([]store.Change, error) {
	if err := c.retryChildren(ctx, tasks); err != nil {
		return nil, err
	}
	return c.changeSelected(ctx, store.Advance, tasks, (*record.Record).Retryable, func(r *record.Record, members record.Members) {
		r.Retry(members, c.store.Now())
	})
}
