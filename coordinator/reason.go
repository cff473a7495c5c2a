package coordinator

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/taskweir/taskweir/internal/label"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// reasonFor says why a task with this status is not running, or returns nil.
func (c *Coordinator) reasonFor(ctx context.Context, t target, status *schema.Status) *schema.Reason {
	switch status.State {
	case schema.StateScheduled:
		return reason(schema.ReasonNotDue, "it is not due until %s", status.RunAt.Format(time.RFC3339))
	case schema.StateQueued:
		return c.reasonQueued(ctx, t)
	case schema.StateWaiting:
		return c.reasonWaiting(ctx, t)
	default:
		return nil
	}
}

func (c *Coordinator) reasonWaiting(ctx context.Context, t target) *schema.Reason {
	if t.record.Tasks[t.index].State == record.Parked {
		return reason(schema.ReasonDependencies, "it waits for its child tasks, the graph %q", t.record.ChildrenID(t.index))
	}
	g, err := c.graphOf(ctx, t.record)
	if err != nil {
		return nil
	}
	switch paths := g.plan.Lacking(g.NodeStates, t.record.Number); len(paths) {
	case 0:
		return nil // it is being released
	case 1:
		return reason(schema.ReasonDependencies, "it waits for node %q", paths[0])
	default:
		return reason(schema.ReasonDependencies, "it waits for node %q and %d more", paths[0], len(paths)-1)
	}
}

func reason(code schema.ReasonCode, format string, args ...any) *schema.Reason {
	return &schema.Reason{Code: code, Message: fmt.Sprintf(format, args...)}
}

func (c *Coordinator) reasonQueued(ctx context.Context, t target) *schema.Reason {
	turns := t.record.GenerationsOf(record.Member(t.index))
	doc, err := c.readControl(ctx) // the throttle may judge by limits that were set just now
	if len(turns) == 0 || err != nil {
		return nil
	}
	code := schema.ReasonRecovering
	_ = c.consult(ctx, func(ctx context.Context) error { // a failure is the reason
		hold, err := c.throttle.Explain(ctx, turns[0].Ticket.String())
		if err == nil {
			code = hold
		}
		return err
	})
	limits := doc.Value.limits()
	spec, own := t.record.Spec, limits.Types[t.record.Spec.Type]
	switch code {
	case schema.ReasonPaused:
		return reason(code, "type %q is paused", spec.Type)
	case schema.ReasonNoWorker:
		return reason(code, "no worker handles type %q", spec.Type)
	case schema.ReasonLabels:
		return reason(code, "no worker of type %q has %s", spec.Type, c.missingLabels(ctx, spec))
	case schema.ReasonKeyLimit:
		return reason(code, "key %q is at its limit of %d running tasks of type %q", spec.Key, own.PerKey, spec.Type)
	case schema.ReasonTypeLimit:
		return reason(code, "type %q is at its limit of %d running tasks", spec.Type, own.Running)
	case schema.ReasonRateLimit:
		return reason(code, "type %q is at its rate of %v", spec.Type, own.Rate)
	case schema.ReasonGlobalLimit:
		return reason(code, "the global limit of %d running tasks is reached", limits.Global)
	case schema.ReasonBusy:
		return reason(code, "all the workers that could run it are full")
	case schema.ReasonRecovering:
		return reason(code, "nothing starts until Redis is reached and the workers have stated what they run")
	default:
		return nil // it is on its way to the throttle, or has just left
	}
}

// missingLabels words what the worker that comes closest lacks.
func (c *Coordinator) missingLabels(ctx context.Context, spec record.Spec) string {
	missing := spec.Requires.Conditions()
	sessions, _ := c.roster.List(ctx) // without them, all requirements are named
	for _, s := range sessions {
		if unmet := spec.Requires.Unmet(s.Value.Labels); slices.Contains(s.Value.Types, spec.Type) && len(unmet) > 0 && len(unmet) < len(missing) {
			missing = unmet
		}
	}
	return joinConditions(missing)
}

func joinConditions(conditions []label.Condition) string {
	texts := make([]string, len(conditions))
	for i, condition := range conditions {
		texts[i] = condition.String()
	}
	return strings.Join(texts, " and ")
}
