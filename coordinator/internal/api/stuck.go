package api

import (
	"context"
	"fmt"
	"slices"

	"github.com/taskweir/taskweir/coordinator/internal/roster"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// stuckHolder returns the end of a reason's message, which names a stuck handler that has
// one of the slots for which a task waits. It returns "" if there is none.
func (srv *Server) stuckHolder(ctx context.Context, code schema.ReasonCode, waiting record.Ref) string {
	sessions, _ := srv.Roster.WithStuck(ctx) // the reason is true without them
	for _, s := range sessions {
		for _, stuck := range s.Value.Stuck {
			if holdsUp(s.Value, stuck, code, waiting) {
				return fmt.Sprintf("; task %q holds a slot on worker %q, where its handler was told to stop and is stuck", stuck.ID, s.Value.Worker)
			}
		}
	}
	return ""
}

func holdsUp(s roster.Session, stuck protocol.Stuck, code schema.ReasonCode, waiting record.Ref) bool {
	spec := &waiting.Record.Spec
	switch code {
	case schema.ReasonGlobalLimit:
		return true
	case schema.ReasonTypeLimit:
		return stuck.Type == spec.Type
	case schema.ReasonKeyLimit:
		return stuck.Type == spec.Type && stuck.Key == waiting.Record.Key(waiting.Index)
	case schema.ReasonBusy:
		return slices.Contains(s.Types, spec.Type) && len(spec.Requires.Unmet(s.Labels)) == 0
	default:
		return false
	}
}
