package api_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/taskweir/taskweir/coordinator/internal/parttest"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

func TestBadRequestIsToldItsFault(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	for _, c := range []struct {
		op         schema.Operation
		body, want string
	}{
		{"dance", `{}`, `"dance"`},
		{schema.OpGet, ``, `"id"`},
		{schema.OpGet, `{"id": "a", "wait": "-1s"}`, `"wait"`},
		{schema.OpCancel, `{"id": "a", "force": true}`, `"force"`},
		{schema.OpList, `{"state": "asleep"}`, `"state"`},
		{schema.OpList, `{"limit": -1}`, `"limit"`},
		{schema.OpList, `{"cursor": "1.64"}`, `"cursor"`},
		{schema.OpRun, `[]`, "not an array"},
	} {
		reply := parttest.Request[schema.ErrorReply](p, parttest.Namespace.API(c.op), c.body)
		parttest.WantError(t, reply.Error, schema.CodeInvalidRequest, c.want)
	}
}

func TestListGoesOnInTheMiddleOfARecord(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`{"type": "mail", "id": "g", "each": [0, 1, 2, 3, 4]}`)
	p.Submit(`{"type": "other", "id": "b"}`)
	p.Cancel("g#1")
	var got []string
	var page schema.ListReply
	for range 2 {
		request := fmt.Sprintf(`{"type": "mail", "state": "queued", "limit": 3, "cursor": %q}`, page.Cursor)
		page = parttest.Request[schema.ListReply](p, parttest.Namespace.API(schema.OpList), request)
		for _, status := range page.Tasks {
			got = append(got, status.ID)
		}
	}
	if want := []string{"g#0", "g#2", "g#3", "g#4"}; !slices.Equal(got, want) || page.Cursor != "" {
		t.Errorf("two pages list %q and end with the cursor %q, want %q", got, page.Cursor, want)
	}
}

func TestWaitEndsWithItsTimeOrItsTask(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`{"type": "mail", "id": "a"}`)
	get, answers := parttest.Namespace.API(schema.OpGet), p.Subscribe("_INBOX.a")
	p.Check(p.Conn.PublishRequest(get, answers.Subject, []byte(`{"id": "a", "wait": "5m"}`)))
	testbed.Eventually(t, "the request to watch the task", func() bool { return len(p.Find("a").Record.Watchers) > 0 })

	if got := parttest.Request[schema.Status](p, get, `{"id": "a", "wait": "10ms"}`); got.State != schema.StateQueued {
		t.Errorf("a short wait ended with %+v, want the queued task", got)
	}
	p.Complete("a", "7")
	if got := parttest.Next[schema.Status](p, answers); string(got.Result) != "7" {
		t.Errorf("a long wait ended with %+v, want the result", got)
	}
}
