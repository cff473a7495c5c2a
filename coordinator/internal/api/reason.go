package api

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/taskweir/taskweir/coordinator/internal/limits"
	"github.com/taskweir/taskweir/internal/label"
	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// reasonFor says why a task with this status is not running, or returns nil.
func (srv *Server) reasonFor(ctx context.Context, t record.Ref, status *schema.Status) *schema.Reason {
	switch status.State {
	case schema.StateScheduled:
		return reason(schema.ReasonNotDue, "it is not due until %s", status.RunAt.Format(time.RFC3339))
	case schema.StateQueued:
		return srv.reasonQueued(ctx, t)
	case schema.StateWaiting:
		return srv.reasonWaiting(ctx, t)
	default:
		return nil
	}
}

func (srv *Server) reasonWaiting(ctx context.Context, t record.Ref) *schema.Reason {
	if t.Task().State == record.Parked {
		return reason(schema.ReasonDependencies, "it waits for its child tasks, the graph %q", t.Record.ChildrenID(t.Index))
	}
	g, err := srv.Lookup.GraphOf(ctx, t.Record)
	if err != nil {
		return nil
	}
	switch paths := g.Layout.UnmetDependencies(g.NodeStates, t.Record.Number); len(paths) {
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

func stalledReason(stall schema.Stall) *schema.Reason {
	if stall.Part == loop.Throttle.Name {
		return &schema.Reason{Code: schema.ReasonRecovering, Message: stall.Message}
	}
	return &schema.Reason{Code: schema.ReasonStalled, Message: stall.Message}
}

func (srv *Server) reasonQueued(ctx context.Context, t record.Ref) *schema.Reason {
	if stall, blocked := srv.Endpoint.Log.Blocker(); blocked {
		return stalledReason(stall)
	}
	generations := t.Record.GenerationsOf(record.Member(t.Index))
	inForce, err := srv.Dispatcher.ReadLimits(ctx) // not the cached limits: the throttle may already use newer ones
	if len(generations) == 0 || err != nil {
		return nil
	}
	code, spec := srv.Dispatcher.Explain(ctx, generations[0].Ticket), t.Record.Spec
	if message := limits.Explain(code, inForce, spec.Type, t.Record.Key(t.Index)); message != "" {
		return &schema.Reason{Code: code, Message: message + srv.stuckHolder(ctx, code, t)}
	}
	switch code {
	case schema.ReasonNoWorker:
		return reason(code, "no worker handles type %q", spec.Type)
	case schema.ReasonLabels:
		return reason(code, "no worker of type %q has %s", spec.Type, srv.missingLabels(ctx, spec))
	case schema.ReasonBusy:
		return reason(code, "all the workers that could run it are full%s", srv.stuckHolder(ctx, code, t))
	case schema.ReasonRecovering:
		return reason(code, "nothing starts until Redis is reached and the workers have stated what they run")
	default:
		return nil // the ticket has not reached the throttle yet, or has just left it
	}
}

// missingLabels describes the labels that the closest matching worker lacks.
func (srv *Server) missingLabels(ctx context.Context, spec record.Spec) string {
	missing := spec.Requires.Conditions()
	sessions, _ := srv.Roster.List(ctx) // without them, all requirements are named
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
