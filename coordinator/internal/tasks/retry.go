package tasks

import (
	"context"
	"fmt"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/record"
)

// Retry runs a failed or canceled task again, or the failed and canceled members of a group or
// graph. If it changed a single task, it returns that task.
func (wr *Writer) Retry(ctx context.Context, found record.Ref, id string) (written record.Ref, err error) {
	if found.Task().State == record.Completed {
		return written, transport.Invalidf("%q has completed; only a failed or canceled task can be retried", id)
	}
	if !found.Record.HasTasks() {
		return written, wr.retryMembers(ctx, found.Record)
	}
	if reason := whyNoRetry(found); reason != "" {
		return written, transport.Invalidf("%s", reason)
	}
	return wr.actOn(ctx, found, lookup.NeedsFirst, wr.RetryAll)
}

// retryMembers retries the members of a group or graph. It fails if that leaves them all final.
func (wr *Writer) retryMembers(ctx context.Context, owner *record.Record) error {
	rq, goesOn := request{Writer: wr}, !owner.Final()
	err := wr.actOnMembers(ctx, owner, lookup.NeedsFirst, func(ctx context.Context, members []record.Selection) ([]store.Change, error) {
		for _, s := range members {
			goesOn = goesOn || s.Record.Retryable()|s.Record.Cancelable() != 0
			rq.skipRetries(s)
		}
		return wr.RetryAll(ctx, members)
	})
	switch {
	case err != nil || goesOn:
		return err
	case rq.reply.Skipped > 0:
		return transport.Invalidf("no task of %q can be retried: %s", owner.ID, rq.reply.SkipReason)
	}
	return transport.Invalidf("no task of %q can be retried: those that did not complete have been removed", owner.ID)
}

// RetryAll runs the given tasks again, and skips the ones that cannot be retried.
func (wr *Writer) RetryAll(ctx context.Context, tasks []record.Selection) ([]store.Change, error) {
	outdated, err := wr.retryChildren(ctx, narrow(tasks, (*record.Record).Retryable))
	if err != nil {
		return nil, err
	}
	return wr.changeSelected(ctx, store.Advance, tasks, (*record.Record).Retryable, func(r *record.Record, members record.Members) {
		r.Rejoin(members & outdated[r.Name()])
		r.Retry(members, wr.Store.Now())
	})
}

// retryCandidates returns the tasks that a user may expect a retry to take.
func retryCandidates(r *record.Record) record.Members {
	return r.Retryable() | r.All()&(r.In(record.Failed)|r.In(record.Canceled))
}

// skipRetries counts the selected tasks that did not complete, but cannot be retried.
func (rq *request) skipRetries(s record.Selection) {
	for index := range s.Members.Indexes() {
		if reason := whyNoRetry(s.Record.Ref(index)); reason != "" {
			rq.skip(1, "%s", reason)
		}
	}
}

// whyNoRetry returns why a failed or canceled task cannot be retried, or "".
func whyNoRetry(t record.Ref) string {
	switch r := t.Record; {
	case r.Kind == record.Refused:
		return fmt.Sprintf("%q is an ill-formed submission, which cannot run; mend it and submit it under a new id", r.ID)
	case r.Kind == record.Node && r.Derived:
		return fmt.Sprintf("%q ended because of another node; retry that one, or the graph", r.ID)
	case t.Task().State == record.Failed && t.Task().Flow.Started():
		return fmt.Sprintf("the flow %q was terminated for good", r.TaskID(t.Index))
	}
	return ""
}
