package e2e

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

// Similar tasks that arrive together are stored together, in a pack. Users must not be able to tell.

// alike returns an array of tasks with the ids t0, t1, …, whose args are their
// number plus base.
func alike(typ string, n, base int, replyTo string) string {
	tasks := make([]string, n)
	for i := range tasks {
		tasks[i] = fmt.Sprintf(`{"type": %q, "id": "t%d", "args": %d, "reply_to": %q, "max_attempts": 1}`, typ, i, base+i, replyTo)
	}
	return "[" + strings.Join(tasks, ",") + "]"
}

func TestTasksOfALongArrayHaveLivesOfTheirOwn(t *testing.T) {
	t.Parallel()
	s := replicated(t, 2, coordinator.Config{})
	in := s.listen("_INBOX.all")
	s.submit("%s", alike("puppet", 20, 0, in.Subject))
	wantState(t, s.cancel("t0"), schema.StateCanceled, 0)
	wantState(t, s.get("t1"), schema.StateQueued, 0)

	p := s.addPuppet(1)
	p.expect("t1", 1).fail(errBroken)
	running := p.expect("t2", 1)
	wantState(t, s.get("t2"), schema.StateRunning, 1)
	wantState(t, in.final("t1"), schema.StateFailed, 1)
	running.complete("two")
	wantResult(t, s.status("get", `{"id": "t2", "wait": "1m"}`), `"two"`)
	for i := 3; i < 20; i++ {
		p.expect("t"+strconv.Itoa(i), 1).complete("")
	}
	s.status("retry", `{"id": "t1"}`)
	p.expect("t1", 2).complete("one")
	wantResult(t, s.wait("t1"), `"one"`)
	p.expectNoMore()
}

func TestLongArraysOfTheSameIDsRunEachOnce(t *testing.T) {
	t.Parallel()
	const n = 150
	s := replicated(t, 3, coordinator.Config{})
	s.submit(`{"type": "echo", "id": "t70", "args": 70}`)
	s.get("t70")
	var inboxes []*inbox
	for i := range 6 {
		inboxes = append(inboxes, s.listen("_INBOX.sender"+strconv.Itoa(i)))
		s.submit("%s", alike("echo", n, 0, inboxes[i].Subject))
	}
	m := newMeter()
	s.addWorker(8, handlers{"echo": m.around(echo)})
	for i := range n {
		wantResult(t, s.wait("t"+strconv.Itoa(i)), strconv.Itoa(i))
	}
	late := s.listen("_INBOX.late")
	s.submit("%s", alike("echo", n, 1000, late.Subject))
	for _, in := range append(inboxes, late) {
		wantResult(t, in.final("t70"), "70")
		wantResult(t, in.final("t149"), "149")
	}
	wantResult(t, s.status("run", `{"type": "echo", "id": "t5"}`), "5")
	s.awaitIdle()

	listed := 0
	for _, err := range s.client.List(s.ctx, client.Filter{}) {
		s.check(err)
		listed++
	}
	if got := m.read(); got.runs != n || listed != n {
		t.Errorf("%d handlers ran and %d tasks are listed, want %d", got.runs, listed, n)
	}
}

func TestRetentionFreesTheIDsOfALongArray(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{Storage: broker.Config{KeepCompleted: broker.Retention{Count: 1}}})
	s.addWorker(4, handlers{"echo": echo})
	s.submit("%s", alike("echo", 20, 0, "_INBOX.nobody"))
	s.wait("t19")
	s.awaitIdle()
	s.status("run", `{"type": "echo"}`)
	testbed.Eventually(t, "the tasks to be removed", func() bool {
		_, err := s.client.Get(s.ctx, "t7")
		return errors.Is(err, schema.ErrNotFound)
	})
	wantResult(t, s.status("run", `{"type": "echo", "id": "t7", "args": "new"}`), `"new"`)
}
