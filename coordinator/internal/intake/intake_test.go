package intake_test

import (
	"testing"

	"github.com/taskweir/taskweir/coordinator/internal/parttest"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

func TestFirstSubmissionOfAnIDWins(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`[{"type": "mail", "id": "a", "args": 1}, {"type": "mail", "id": "a", "args": 2}, {"type": "mail", "id": "b"}]`)
	p.Submit(`{"type": "mail", "id": "a", "args": 3}`)
	if args, queued := p.Status("a").Args, p.Counts("mail").Queued; string(args) != "1" || queued != 2 {
		t.Errorf("the task has the args %s and %d are queued, want 1 and 2", args, queued)
	}
}

func TestIllFormedDuplicateIsReportedUnderAnotherID(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`{"type": "mail", "id": "a"}`)
	sub := p.Subscribe("_INBOX.a")
	p.Submit(`{"type": "not a type", "id": "a", "reply_to": "_INBOX.a"}`)
	refused := parttest.Next[[]schema.Status](p, sub)[0]
	parttest.WantError(t, refused.Error, schema.CodeInvalidTask, `"type"`)
	if state := p.Status("a").State; refused.ID == "a" || state != schema.StateQueued {
		t.Errorf("the refusal has the id %q, and the first task is %s", refused.ID, state)
	}
}

func TestDuplicateTakesNoRoomInTheBacklog(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	_, err := p.Dispatcher.SetLimits(p.Ctx, schema.LimitsRequest{Types: map[string]schema.TypeLimitsRequest{"mail": {Backlog: new(2)}}})
	p.Check(err)
	p.Submit(`{"type": "mail", "id": "a"}`)
	p.Submit(`[{"type": "mail", "id": "a"}, {"type": "mail", "id": "b"}, {"type": "mail", "id": "c"}]`)
	if state := p.Status("b").State; state != schema.StateQueued {
		t.Errorf("the second task is %s", state)
	}
	parttest.WantError(t, p.Status("c").Error, schema.CodeBacklogFull, "limit of 2")
}
