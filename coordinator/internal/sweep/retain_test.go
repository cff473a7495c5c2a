package sweep_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/coordinator/internal/parttest"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

func TestMembersAreKeptAsLongAsTheirGroup(t *testing.T) {
	t.Parallel()
	for name, keep := range map[string]broker.Retention{"by age": {Count: 1000, Age: time.Millisecond}, "by count": {Count: 1, Age: time.Hour}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := parttest.New(t, testbed.NATS(t).Connect(t))
			p.Sweeper.Storage.KeepCompleted = keep
			p.Go(p.Sweeper.Run)
			stored := func(id string) bool {
				found, err := p.Lookup.Locate(p.Ctx, []string{id})
				p.Check(err)
				return found[0].Record != nil
			}
			// expireAll waits until retention has passed all that has completed so far.
			expireAll := func(marker string) {
				for _, id := range []string{marker, marker + " pusher"} {
					p.Submit(`{"type": "t", "id": %q}`, id)
					p.Complete(id, "1")
				}
				testbed.Eventually(t, "retention to remove "+marker, func() bool { return !stored(marker) })
			}

			p.Submit(`{"type": "t", "id": "g", "each": [%s0]}`, strings.Repeat("0,", record.PageSize))
			for i := range record.PageSize {
				p.Complete(fmt.Sprint("g#", i), "1")
			}
			p.Report(p.Token("g#64"), protocol.Outcome{Error: schema.Errorf(schema.CodePanic, "broken"), Permanent: true})
			expireAll("while failed")
			_, err := p.Tasks.Retry(p.Ctx, p.Find("g"), "g")
			p.Check(err)
			expireAll("while unfinished")
			if !stored("g#0") {
				t.Fatal("a member was removed before its group")
			}

			p.Complete("g#64", "1")
			expireAll("when completed")
			if stored("g") || stored("g#0") || stored("g#64") {
				t.Error("the group or a member outlasts retention")
			}
		})
	}
}
