package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

// mixedTasks is how many tasks submitMixed makes.
const mixedTasks = 1 + 70 + 20

// submitMixed submits tasks in each form in which they are stored: one alone, a
// group of two pages, and a pack. Their ids start with the name of the job.
func (s *system) submitMixed(typ, job string) {
	s.t.Helper()
	shared := fmt.Sprintf(`"type": %q, "job": %q, "max_attempts": 1`, typ, job)
	s.submit(`{%s, "id": "%s-alone"}`, shared, job)
	s.submit(`{%s, "id": "%s-group", "each": %s}`, shared, job, numbers(70))
	pack := make([]string, 20)
	for i := range pack {
		pack[i] = fmt.Sprintf(`{%s, "id": "%s-%d"}`, shared, job, i)
	}
	s.submit("[%s]", strings.Join(pack, ","))
}

func (s *system) wantJob(job string, want schema.Counts) {
	s.t.Helper()
	if got, err := s.client.CountJob(s.ctx, job); err != nil || got != want {
		s.t.Fatalf("job %q has %+v (%v), want %+v", job, got, err, want)
	}
}

func (s *system) awaitJob(job string, want schema.Counts) {
	s.t.Helper()
	if got, err := s.client.WaitJob(s.ctx, job); err != nil || got != want {
		s.t.Fatalf("job %q ended with %+v (%v), want %+v", job, got, err, want)
	}
}

// changes returns a check of what an action returns.
func (s *system) changes(want int) func(int, error) {
	return func(got int, err error) {
		s.t.Helper()
		if err != nil || got != want {
			s.t.Fatalf("%d tasks were changed (%v), want %d", got, err, want)
		}
	}
}

func (s *system) tagEntries() uint64 {
	s.t.Helper()
	js, err := jetstream.New(s.nc)
	s.check(err)
	for info := range js.ListStreams(s.ctx).Info() {
		if strings.HasSuffix(strings.ToLower(info.Config.Name), "tags") {
			return info.State.Msgs
		}
	}
	s.t.Fatal("there is no stream of tags")
	return 0
}

func TestJobIsCountedCanceledAndAwaited(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{})
	s.submitMixed("puppet", "j")
	s.submitMixed("unhandled", "j.>")
	s.wantJob("j", schema.Counts{Total: mixedTasks})
	p := s.addPuppet(1)
	p.next().complete("")
	running := p.next()

	short, cancel := context.WithTimeout(s.ctx, 100*time.Millisecond)
	defer cancel()
	_, err := s.client.WaitJob(short, "j")
	wantError(t, err, context.DeadlineExceeded)
	_, err = s.client.WaitJob(s.ctx, "none")
	wantError(t, err, schema.ErrNotFound)

	s.changes(mixedTasks - 1)(s.client.CancelJob(s.ctx, "j"))
	running.expectStop(worker.ErrCanceled)
	s.awaitJob("j", schema.Counts{Total: mixedTasks, Completed: 1, Canceled: mixedTasks - 1})
	s.wantJob("j.>", schema.Counts{Total: mixedTasks})
}

func TestJobWaitCoversTasksThatHandlersAdd(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{})
	var left atomic.Int64
	left.Store(30)
	s.addWorker(1, handlers{"chain": func(ctx context.Context, _ *worker.Task) (_ json.RawMessage, err error) {
		if left.Add(-1) > 0 {
			_, err = s.client.Publish(ctx, schema.Submission{Type: "chain", Job: "j"})
		}
		return nil, err
	}})
	s.submit(`{"type": "chain", "job": "j"}`)
	s.awaitJob("j", schema.Counts{Total: 30, Completed: 30})
}

func TestLargeJobIsTakenInParts(t *testing.T) {
	t.Parallel()
	const tasks = 4200 // more records than one part has
	s := replicated(t, 1, coordinator.Config{})
	submissions := make([]schema.Submission, tasks)
	for i := range submissions {
		submissions[i] = schema.Submission{Type: "t", Job: "j", Priority: new(i % 2)} // options differ, so not in packs
	}
	_, err := s.client.Publish(s.ctx, submissions...)
	s.check(err)
	s.wantJob("j", schema.Counts{Total: tasks})
	if first := decode[schema.JobReply](s, s.request("job", `{"job": "j"}`)); first.Cursor == "" {
		t.Errorf("the first part is the last: %+v", first)
	}
	s.changes(tasks)(s.client.CancelJob(s.ctx, "j"))
	s.awaitJob("j", schema.Counts{Total: tasks, Canceled: tasks})
}

func TestBulkRetryRunsEachFailedTaskOnce(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{})
	m := newMeter()
	stop := s.addWorker(16, handlers{"a": m.around(fail), "b": fail})
	s.submitMixed("a", "j")
	s.submitMixed("b", "other")
	failed := schema.Counts{Total: mixedTasks, Failed: mixedTasks}
	s.awaitJob("j", failed)
	s.awaitJob("other", failed)

	s.changes(0)(s.client.RetryAll(s.ctx, client.Filter{Type: "a", State: schema.StateCanceled}))
	s.changes(mixedTasks)(s.client.RetryAll(s.ctx, client.Filter{Type: "a", State: schema.StateFailed}))
	s.awaitJob("j", failed)
	if got := m.read(); got.runs != 2*mixedTasks || len(s.get("j-group#69").Failures) != 2 {
		t.Errorf("the handlers saw %+v, want two runs of each task", got)
	}

	stop()
	s.addWorker(16, handlers{"a": echo, "b": echo})
	s.changes(mixedTasks)(s.client.RetryAll(s.ctx, client.Filter{Job: "j"}))
	s.awaitJob("j", schema.Counts{Total: mixedTasks, Completed: mixedTasks})
	wantResult(t, s.wait("j-group"), numbers(70))
	s.wantJob("other", failed)
}

func TestDeleteFreesIDs(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{})
	m := newMeter()
	s.addWorker(16, handlers{"echo": m.around(echo)})
	s.submitMixed("echo", "j")
	s.awaitJob("j", schema.Counts{Total: mixedTasks, Completed: mixedTasks})
	s.wait("j-group")

	for _, id := range []string{"j-alone", "j-3", "j-group#65"} {
		s.changes(1)(s.client.Delete(s.ctx, id))
		for _, op := range []string{"get", "retry", "delete"} {
			s.refusal(op, fmt.Sprintf(`{"id": %q}`, id), schema.CodeNotFound, id)
		}
	}
	s.wantJob("j", schema.Counts{Total: mixedTasks - 3, Completed: mixedTasks - 3})
	wantResult(t, s.get("j-group#64"), "64")
	wantResult(t, s.status("run", `{"type": "echo", "id": "j-3", "job": "j", "args": "again"}`), `"again"`)
	s.changes(69)(s.client.Delete(s.ctx, "j-group"))

	s.submitMixed("echo", "j") // the pack's ids are all taken
	s.awaitJob("j", schema.Counts{Total: mixedTasks, Completed: mixedTasks})
	s.wait("j-group")
	s.submit(`{"type": "unhandled", "id": "queued", "job": "j"}`)
	s.refusal("delete", `{"id": "queued"}`, schema.CodeInvalidRequest, "cancel it first")
	s.changes(mixedTasks)(s.client.DeleteAll(s.ctx, client.Filter{Job: "j"}))
	if n := s.tagEntries(); n != 1 {
		t.Errorf("%d tag entries are left, want that of the queued task", n)
	}

	before := m.read().runs
	s.submitMixed("echo", "j")
	s.cancel("queued")
	s.awaitJob("j", schema.Counts{Total: mixedTasks + 1, Completed: mixedTasks, Canceled: 1})
	if runs := m.read().runs - before; runs != mixedTasks {
		t.Errorf("%d of the %d deleted ids ran again", runs, mixedTasks)
	}
}

func TestIllFormedSchedulingRequestsAreRefused(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{})
	tooMany := make([]string, schema.MaxLimitedTypes+1)
	for i := range tooMany {
		tooMany[i] = fmt.Sprintf(`"t%d": {"running": 1}`, i)
	}
	for _, bad := range [][3]string{
		{"limits", `{"global": 1, "types": {"t": {"per_key": -1}}}`, "must not be negative"},
		{"limits", `{"types": {"t": {"rate": "10/month"}}}`, "is not a rate"},
		{"limits", `{"running": 1}`, "running"},
		{"limits", `{"types": {` + strings.Join(tooMany, ",") + `}}`, "at most 1000 types"},
		{"job", `{}`, `"job" is required`},
		{"job", `{"job": "a\n"}`, "control character"},
		{"job", `{"job": "j", "wait": "-1s"}`, `"wait"`},
		{"job", `{"job": "j", "cursor": "-1"}`, `"cursor"`},
		{"bulk", `{"job": "j"}`, `"action"`},
		{"bulk", `{"action": "delete"}`, "is required"},
		{"bulk", `{"action": "delete", "state": "done"}`, `"state"`},
		{"bulk", `{"action": "delete", "type": "email.*"}`, `"email.*"`},
		{"bulk", `{"action": "retry", "job": "j", "cursor": "7"}`, `"cursor"`},
		{"delete", `{}`, `"id" is required`},
		{"workers", `{"cursor": 1}`, "cursor"},
	} {
		s.refusal(bad[0], bad[1], schema.CodeInvalidRequest, bad[2])
	}
	s.setLimits(``, `{"global":0,"batch":256,"types":{}}`)
	wantFailure(t, s.status("run", `{"type": "t", "requires": {"memory": ">=lots"}}`), schema.CodeInvalidTask, `"requires"`)
	s.changes(1)(s.client.DeleteAll(s.ctx, client.Filter{State: schema.StateFailed}))
}
