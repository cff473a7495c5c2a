package tasks

import (
	"context"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/record"
)

// Retry runs a failed or canceled task again, or the failed and canceled members of a group or
// graph. If it changed a single task, it returns that task.
func (wr *Writer) Retry(ctx context.Context, found record.Ref, id string) (written record.Ref, err error) {
	switch {
	case found.Record.Kind == record.Refused:
		return written, transport.Invalidf("%q is an ill-formed submission, which cannot run; mend it and submit it under a new id", id)
	case found.Task().State == record.Completed:
		return written, transport.Invalidf("%q has completed; only a failed or canceled task can be retried", id)
	case found.Record.Kind == record.Node && found.Record.Derived:
		return written, transport.Invalidf("%q ended because of another node; retry that one, or the graph", id)
	case found.Task().State == record.Failed && found.Task().Flow.Started():
		return written, transport.Invalidf("the flow %q was terminated for good", id)
	}
	return wr.actOn(ctx, found, lookup.NeedsFirst, wr.RetryAll)
}

// RetryAll runs the given tasks again, and skips the ones that cannot be retried.
func (wr *Writer) RetryAll(ctx context.Context, tasks []record.Selection) ([]store.Change, error) {
	if err := wr.retryChildren(ctx, tasks); err != nil {
		return nil, err
	}
	return wr.changeSelected(ctx, store.Advance, tasks, (*record.Record).Retryable, func(r *record.Record, members record.Members) {
		r.Retry(members, wr.Store.Now())
	})
}
