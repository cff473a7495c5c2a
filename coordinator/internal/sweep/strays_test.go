package sweep_test

import (
	"slices"
	"testing"
	"time"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/coordinator/internal/parttest"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

func awaitGone(t *testing.T, p *parttest.Parts, ids ...string) {
	t.Helper()
	testbed.Eventually(t, "the tasks to be removed", func() bool {
		found, err := p.Lookup.Locate(p.Ctx, ids)
		p.Check(err)
		return !slices.ContainsFunc(found, func(r record.Ref) bool { return r.Record != nil })
	})
}

// wantOnlyQueued waits for the sweep to offer the task of the type "last", and checks that it has offered no other.
func wantOnlyQueued(t *testing.T, p *parttest.Parts) {
	t.Helper()
	testbed.Eventually(t, "the sweep to offer the last task", func() bool { return p.Counts("last").Queued == 1 })
	if n := p.Counts("t").Queued; n != 0 {
		t.Errorf("%d removed tasks are queued again", n)
	}
}

func TestWhatRetentionRemovedStaysRemovedAfterACrashOfNATS(t *testing.T) {
	t.Parallel()
	for name, purged := range map[string]bool{"purged": true, "deleted singly": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := testbed.NATS(t)
			p := parttest.New(t, server.Connect(t))
			ids := []string{"a"}
			if !purged {
				p.Submit(`{"type": "older", "id": "older"}`)
				p.Submit(`{"id": "graph", "graph": [{"name": "n", "type": "t"}]}`)
				p.Submit(`{"type": "t", "id": "group", "each": [0]}`)
				ids = append(ids, "graph#n", "group#0")
			}
			p.Submit(`{"type": "t", "id": "a"}`)
			for _, id := range ids {
				p.Complete(id, "1")
			}
			keep := broker.Retention{Count: 1000, Age: time.Millisecond}
			p.Sweeper.Storage.KeepCompleted = keep
			stop := p.Go(p.Sweeper.Run)
			awaitGone(t, p, append(ids, "graph", "group")...)
			stop()
			p.Submit(`{"type": "last"}`) // after any write, NATS rebuilds its index

			p = parttest.New(t, server.CrashCopy().Connect(t))
			p.Sweeper.Storage.KeepCompleted = keep
			p.Go(p.Sweeper.Run)
			wantOnlyQueued(t, p)
			awaitGone(t, p, append(ids, "graph", "group")...)
		})
	}
}

func TestADeletedTaskDoesNotRunAfterACrashOfNATS(t *testing.T) {
	t.Parallel()
	server := testbed.NATS(t)
	p := parttest.New(t, server.Connect(t))
	p.Submit(`{"type": "t", "id": "single"}`)
	p.Submit(`{"type": "t", "id": "group", "each": [0, 1]}`)
	p.Submit(`{"id": "graph", "graph": [{"name": "n", "type": "t"}]}`)
	for _, id := range []string{"single", "group", "graph"} {
		p.Cancel(id)
		_, err := p.Tasks.Delete(p.Ctx, schema.TaskRequest{ID: id})
		p.Check(err)
	}
	p.Submit(`{"type": "last"}`)

	p = parttest.New(t, server.CrashCopy().Connect(t))
	p.Go(p.Sweeper.Run)
	wantOnlyQueued(t, p)
}
