package sweep_test

import (
	"testing"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/parttest"
	"github.com/taskweir/taskweir/coordinator/internal/tasks"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

func TestSweepOffersATaskWhoseWriterDied(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	sub := &schema.Submission{ID: "a", Type: "mail"}
	_, err := p.Store.Update(p.Ctx, store.Create, []record.Name{record.NameOf("a")}, func(int, *record.Record) *record.Record {
		return record.New(sub, record.Arrival{Origin: record.Origin{Message: 1}, At: p.Store.Now()})
	})
	p.Check(err)
	p.Go(p.Sweeper.Run)
	testbed.Eventually(t, "the task to get its ticket", func() bool { return p.Counts("mail").Queued == 1 })
}

func TestSweepEndsAGroupWhoseWriterDied(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`{"type": "mail", "id": "g", "each": [0]}`)
	report := tasks.Report{Token: p.Token("g#0"), Outcome: &protocol.Outcome{Result: []byte("1")}}
	p.Check(p.Tasks.StoreReports(p.Ctx, "s", "w", []tasks.Report{report}, p.Tasks.NewFollowUp())) // the follow-up never runs
	if p.Status("g").State.Final() {
		t.Fatal("the group ended without the sweep, so the test shows nothing")
	}
	p.Go(p.Sweeper.Run)
	testbed.Eventually(t, "the group to complete", func() bool { return p.Status("g").State == schema.StateCompleted })
}

func TestRetentionRemovesOnlyTheOldestOfAClass(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	ids := []string{"queued", "failed", "old", "new"}
	for _, id := range ids {
		p.Submit(`{"type": "mail", "id": %q}`, id)
	}
	p.Report(p.Token("failed"), protocol.Outcome{Error: schema.Errorf(schema.CodePanic, "broken"), Permanent: true})
	p.Complete("old", "1")
	p.Complete("new", "2")
	p.Sweeper.Storage.KeepCompleted.Count = 1
	p.Go(p.Sweeper.Run)
	var found []record.Ref
	testbed.Eventually(t, "the older result to be removed", func() bool {
		var err error
		found, err = p.Lookup.Locate(p.Ctx, ids)
		p.Check(err)
		return found[2].Record == nil
	})
	for i, id := range ids {
		if id != "old" && found[i].Record == nil {
			t.Errorf("%q was removed too", id)
		}
	}
}
