package sweep_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/parttest"
	"github.com/taskweir/taskweir/coordinator/internal/retention"
	"github.com/taskweir/taskweir/internal/testbed"
)

func TestRebuildReadsNoFinishedTask(t *testing.T) {
	t.Parallel()
	const finished = 3000
	for _, writer := range []string{"saves its notes", "keeps no index"} {
		t.Run(fmt.Sprint("the writer ", writer), func(t *testing.T) {
			t.Parallel()
			p := parttest.New(t, testbed.NATS(t).Connect(t))
			p.Sweeper.Storage.KeepCompleted.Count = finished
			p.Submit(`{"type": "mail", "id": "old"}`)
			if writer == "saves its notes" {
				p.StoreCompleted("done", finished)
			} else {
				p.Replica().StoreCompleted("done", finished)
			}
			p.Go(p.Sweeper.Run)
			_, last, err := p.Store.Revisions(p.Ctx)
			p.Check(err)
			ledgers := store.NewCollection[retention.Ledger](p.Store, "retention")
			testbed.Eventually(t, "the sweep to pass the tasks", func() bool {
				ledger, err := ledgers.Get(p.Ctx, "ledger")
				p.Check(err)
				return ledger.Value.Swept >= last
			})
			observer := p.Replica() // it does not save what its searches show
			testbed.Eventually(t, "the index to catch up", func() bool {
				reads := testbed.CountMessages(t, p.Conn, store.InboxPrefix(parttest.Namespace)+">")
				_, err := observer.Store.ScanFor(p.Ctx, store.Unfinished, last-100)
				p.Check(err)
				return reads() < 50
			})
			p.Submit(`{"type": "mail", "id": "new"}`)

			reads := testbed.CountMessages(t, p.Conn, store.InboxPrefix(parttest.Namespace)+">")
			epoch := p.Dispatcher.Epoch()
			p.Dispatcher.EndEpoch(epoch, errors.New("a test"))
			testbed.Eventually(t, "the throttle to be refilled", func() bool {
				stats, err := p.Throttle.Stats(p.Ctx)
				return err == nil && stats.Epoch > epoch && stats.Watermark > last && stats.Types["mail"].Queued == 2
			})
			if n := reads(); n > finished/10 {
				t.Errorf("the rebuild took %d answers from JetStream, with %d finished tasks stored", n, finished)
			}
		})
	}
}
