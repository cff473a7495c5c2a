package tasks_test

import (
	"testing"

	"github.com/taskweir/taskweir/coordinator/internal/parttest"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

func TestOnlyTheFirstOutcomeOfTheCurrentGenerationCounts(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`{"type": "mail", "id": "a"}`)
	old := p.Token("a")
	p.Cancel("a")
	_, err := p.Tasks.Retry(p.Ctx, p.Find("a"), "a")
	p.Check(err)
	current := p.Token("a")

	p.Report(old, protocol.Outcome{Result: []byte(`"from before the cancel"`)})
	p.Report(current, protocol.Outcome{Result: []byte(`"first"`)})
	p.Report(current, protocol.Outcome{Result: []byte(`"second"`)})
	if got := p.Status("a"); string(got.Result) != `"first"` || got.Attempt != 1 {
		t.Errorf("the result is %s in attempt %d, want the first in attempt 1", got.Result, got.Attempt)
	}
}

func TestCancelSparesANewTaskWithTheSameID(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`{"type": "mail", "id": "a"}`)
	old := p.Find("a")
	p.Cancel("a")
	_, err := p.Tasks.Delete(p.Ctx, schema.TaskRequest{ID: "a"})
	p.Check(err)
	p.Submit(`{"type": "mail", "id": "a"}`)

	_, err = p.Tasks.Cancel(p.Ctx, old)
	p.Check(err)
	if state, queued := p.Status("a").State, p.Counts("mail").Queued; state != schema.StateQueued || queued != 1 {
		t.Errorf("the new task is %s, with %d tickets", state, queued)
	}
}

func TestWatcherIsStoredOnce(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`{"type": "mail", "id": "a"}`)
	watch := func() (revision uint64) {
		p.Check(p.Tasks.AddWatcher(p.Ctx, record.Watcher{Subject: "_INBOX.a", Interest: record.FinalEvents}, []record.Selection{p.Find("a").Selection()}))
		return p.Find("a").Record.Revision
	}
	sub := p.Subscribe("_INBOX.a")
	if first, second := watch(), watch(); first != second {
		t.Errorf("the same watcher again took the record from revision %d to %d", first, second)
	}
	p.Cancel("a")
	if got := parttest.Next[[]schema.Status](p, sub); len(got) != 1 || got[0].State != schema.StateCanceled {
		t.Errorf("the watcher heard %+v, want one cancel", got)
	}
}
