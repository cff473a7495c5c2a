package sizes

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

func TestTheSDKTellsADuplicate(t *testing.T) {
	s := newSystem(t)
	srv := s.server(s.jetStream())
	s.coordinator(s.connect(srv), coordinator.Config{})
	c := s.client(s.connect(srv))
	for round, want := range []bool{false, true} {
		task := must(client.Submit(s.ctx, c, echo, "a", client.WithID("task")))
		members := must(client.SubmitEach(s.ctx, c, echo, []string{"a", "b"}, client.WithID("group")))
		if must(task.Duplicate(s.ctx)) != want || must(members[1].Duplicate(s.ctx)) != want {
			t.Errorf("round %d: the task and the group must both report %v", round, want)
		}
	}

	// These share a pack, and take two messages.
	many := make([]schema.Submission, 1100)
	for i := range many {
		many[i] = schema.Submission{Type: "echo", ID: fmt.Sprint(i)}
	}
	many[3].ID, many[9].ID, many[20].ID, many[1090].ID = "task", "8", "", "5"
	var got []int
	for i, duplicate := range must(c.Duplicates(s.ctx, must(c.PublishWithReceipts(s.ctx, many...))...)) {
		if duplicate {
			got = append(got, i)
		}
	}
	if want := []int{3, 9, 1090}; !slices.Equal(got, want) {
		t.Errorf("the duplicates are %v, want %v", got, want)
	}
}

func TestTasksOfSeveralMessagesInOnePackAreNoDuplicates(t *testing.T) {
	s := newSystem(t)
	srv := s.server(s.jetStream())
	_, stop := s.coordinator(s.connect(srv), coordinator.Config{})
	stop()
	c := s.client(s.connect(srv))
	var receipts []client.Receipt
	for i := range 64 {
		receipts = append(receipts, must(c.PublishWithReceipts(s.ctx, schema.Submission{Type: "echo", ID: fmt.Sprint(i)}))...)
	}
	s.coordinator(s.connect(srv), coordinator.Config{})
	if duplicates := must(c.Duplicates(s.ctx, receipts...)); slices.Contains(duplicates, true) {
		t.Errorf("new tasks are reported as duplicates: %v", duplicates)
	}
}

func TestTheAnswerToRunTellsADuplicate(t *testing.T) {
	s := newSystem(t)
	srv := s.server(s.jetStream())
	nc := s.connect(srv)
	s.coordinator(s.connect(srv), coordinator.Config{})
	answers := make([]*nats.Subscription, 2)
	for i, args := range []string{"a", "b"} { // the second comes while the first waits
		answers[i] = must(nc.SubscribeSync(nats.NewInbox()))
		s.check(nc.PublishRequest("taskweir.api.run", answers[i].Subject, fmt.Appendf(nil, `{"type": "echo", "id": "x", "args": %q}`, args)))
		testbed.Eventually(t, "the task to be stored", func() bool { return s.request(nc, schema.OpGet, `{"id": "x"}`).State != "" })
	}
	s.worker(s.connect(srv))
	for i, answer := range answers {
		if text := string(must(answer.NextMsgWithContext(s.ctx)).Data); strings.Contains(text, `"duplicate":true`) != (i == 1) {
			t.Errorf("run %d was answered with %s", i, text)
		}
	}
	if late := s.request(nc, schema.OpRun, `{"type": "echo", "id": "x", "args": "c"}`); !late.Duplicate || string(late.Result) != `"a"` {
		t.Errorf("a run after the end was answered with %+v", late)
	}
}

func TestLimitsAreReadFromACoordinatorWithoutGetLimits(t *testing.T) {
	s := newSystem(t)
	nc := s.connect(s.server(""))
	must(nc.Subscribe("taskweir.api.*", func(msg *nats.Msg) {
		answer := `{"error": {"code": "invalid_request", "message": "not an operation of this coordinator"}}`
		if msg.Subject == "taskweir.api.limits" {
			answer = `{"global": 7}`
		}
		_ = msg.Respond([]byte(answer))
	}))
	if limits := must(s.client(nc).Limits(s.ctx)); limits.Global != 7 {
		t.Errorf("got %+v", limits)
	}
}
