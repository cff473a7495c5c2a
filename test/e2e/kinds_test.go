package e2e

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/flow"
)

// A kind is a way to submit tasks. In its text, SELF is its id and its job. All its work ends in
// tasks of the type "puppet".
type kind struct {
	name, text string
	// tasks counts those that it stores, children included.
	tasks int
	// last is the id of a task that runs last, if that is not SELF.
	last string
}

var kinds = []kind{
	{"single", `{"id": "SELF", "job": "SELF", "type": "puppet"}`, 1, ""},
	{"delayed", `{"id": "SELF", "job": "SELF", "type": "puppet", "delay": "1ms"}`, 1, ""},
	{"pack", `[{"id": "SELF", "job": "SELF", "type": "puppet"}` + repeated(19, `,{"id": "SELF-%d", "job": "SELF", "type": "puppet"}`) + `]`, 20, ""},
	{"group", `{"id": "SELF", "job": "SELF", "type": "puppet", "each": ` + numbers(70) + `}`, 70, "SELF#69"},
	{"graph", `{"id": "SELF", "job": "SELF", "graph": [{"name": "a", "type": "puppet"},
		{"name": "in", "needs": ["a"], "graph": [{"name": "b", "type": "puppet"}, {"name": "c", "type": "puppet", "needs": ["b"]}]}]}`, 3, "SELF#in#c"},
	{"flow", `{"id": "SELF", "job": "SELF", "type": "tale", "args": ["puppets"]}`, 3, "SELF#children-2#1"},
	{"nested-flow", `{"id": "SELF", "job": "SELF", "type": "tale", "args": ["tales puppets"]}`, 5, "SELF#children-2#0#children-2#1"},
	{"flow-in-group", `{"id": "SELF", "job": "SELF", "type": "tale", "each": [["puppets"]]}`, 3, "SELF#0#children-2#1"},
	{"flow-in-graph", `{"id": "SELF", "job": "SELF", "graph": [{"name": "a", "type": "tale", "args": ["puppets"]}]}`, 3, "SELF#a#children-2#1"},
}

func repeated(n int, format string) (text string) {
	for i := range n {
		text += fmt.Sprintf(format, i)
	}
	return text
}

// start submits the kind while puppets are paused, and waits until nothing else can go on.
func (k kind) start(s *system, id string) (last string) {
	s.t.Helper()
	fill := strings.NewReplacer("SELF", id).Replace
	s.pausePuppets(true)
	s.submit("%s", fill(k.text))
	if last = fill(k.last); last == "" {
		last = id
	}
	testbed.Eventually(s.t, "all but the paused tasks to end", func() bool {
		counts, err := s.client.CountJob(s.ctx, id)
		s.check(err)
		return counts.Total == k.tasks && s.stats().Types["tale"].Queued+s.stats().Running == 0
	})
	return last
}

func (s *system) pausePuppets(paused bool) {
	s.t.Helper()
	s.request("limits", fmt.Sprintf(`{"types": {"puppet": {"paused": %t}}}`, paused))
}

// addEchoingTeller starts a worker for tales, whose puppets complete at once.
func (s *system) addEchoingTeller() {
	s.addFlowWorker(s.nats.Connect(s.t), func(w *worker.Worker) {
		s.check(w.Register("puppet", echo))
		flow.Handle(w, tale(nil))
	})
}

// stored lists the ids of the stored tasks that match.
func (s *system) stored(f client.Filter) (ids []string) {
	s.t.Helper()
	for status, err := range s.client.List(s.ctx, f) {
		s.check(err)
		ids = append(ids, status.ID)
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func (s *system) wantGone(ids ...string) {
	s.t.Helper()
	for _, id := range ids {
		s.refusal("get", fmt.Sprintf(`{"id": %q}`, id), schema.CodeNotFound, id)
	}
}

func TestEveryActionFitsEveryKind(t *testing.T) {
	t.Parallel()
	for _, by := range []string{"id", "job"} {
		t.Run(by, func(t *testing.T) {
			t.Parallel()
			s := replicated(t, 2, coordinator.Config{})
			s.addEchoingTeller()
			for _, k := range kinds {
				t.Log(k.name)
				s.tryActions(k, by)
			}
			if left := s.stored(client.Filter{}); len(left) > 0 {
				t.Errorf("%q are still stored", left)
			}
		})
	}
}

// tryActions takes a kind through its life. It acts by the id of the whole, or by its job.
func (s *system) tryActions(k kind, by string) {
	id, job := k.name, client.Filter{Job: k.name}
	act := func(action schema.Action) {
		s.t.Helper()
		if by == "id" && k.name != "pack" { // the tasks of a pack have no id in common
			if reply := decode[schema.ErrorReply](s, s.request(string(action), fmt.Sprintf(`{"id": %q}`, id))); reply.Error != nil {
				s.t.Fatalf("%s: %v", action, reply.Error)
			}
		} else if reply, err := s.client.Bulk(s.ctx, action, job); err != nil || reply.Skipped > 0 {
			s.t.Fatalf("%s by job: %+v (%v)", action, reply, err)
		}
	}
	last := k.start(s, id)
	testbed.Eventually(s.t, "a reason why it waits", func() bool { return s.get(id).Reason != nil && s.get(last).Reason != nil })
	if listed := s.stored(job); len(listed) != k.tasks || !slices.Contains(listed, last) {
		s.t.Fatalf("the job lists %q, want %d tasks with %q", listed, k.tasks, last)
	}
	s.refusal("delete", fmt.Sprintf(`{"id": %q}`, id), schema.CodeInvalidRequest, "cancel it first")
	if reply, err := s.client.Bulk(s.ctx, schema.ActionDelete, job); err != nil || reply.Changed != 0 || reply.Skipped != k.tasks || reply.SkipReason == "" {
		s.t.Fatalf("a delete of the unfinished job gave %+v (%v), want all skipped", reply, err)
	}

	events := s.listen("_INBOX.kinds." + id)
	s.request("watch", fmt.Sprintf(`{"ids": [%q, %q], "reply_to": "_INBOX.kinds.%s"}`, id, last, id))
	act(schema.ActionCancel)
	if got := events.final(last); got.State != schema.StateCanceled || s.wait(id).State != schema.StateCanceled {
		s.t.Fatalf("after a cancel %q is %s, and %q is %s", last, got.State, id, s.get(id).State)
	}
	if counts, err := s.client.WaitJob(s.ctx, id); err != nil || counts.Failed > 0 {
		s.t.Fatalf("after a cancel the job has %+v (%v)", counts, err)
	}

	act(schema.ActionRetry)
	s.pausePuppets(false)
	s.awaitJob(id, schema.Counts{Total: k.tasks, Completed: k.tasks})
	if got := s.wait(id); got.State != schema.StateCompleted || strings.Contains(string(got.Result), "canceled") {
		s.t.Fatalf("after a retry it is %s with %s", got.State, got.Result)
	}

	if by == "id" && k.name != "pack" {
		s.changes(k.tasks)(s.client.Delete(s.ctx, id))
	} else {
		s.changes(k.tasks)(s.client.DeleteAll(s.ctx, job))
	}
	s.wantGone(id, last, id+"#children-2")
	s.wantJob(id, schema.Counts{})
}

func TestRetentionRemovesEveryKindWhole(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{Storage: broker.Config{KeepCompleted: broker.Retention{Count: 1}}})
	s.addEchoingTeller()
	for _, k := range kinds {
		s.submit("%s", strings.ReplaceAll(k.text, "SELF", k.name))
	}
	for _, k := range kinds {
		testbed.Eventually(t, k.name+" to be removed", func() bool {
			s.status("run", `{"type": "puppet"}`) // pushes the older tasks out
			_, err := s.client.Get(s.ctx, k.name)
			return errors.Is(err, schema.ErrNotFound)
		})
		testbed.Eventually(t, "its tasks to be removed", func() bool { return len(s.stored(client.Filter{Job: k.name})) == 0 })
	}
}
