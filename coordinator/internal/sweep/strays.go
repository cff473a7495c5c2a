package sweep

import (
	"context"
	"time"

	"github.com/taskweir/taskweir/coordinator/internal/retention"
	"github.com/taskweir/taskweir/internal/record"
)

// strayPause is the time between two segments of the search for strays.
const strayPause = 2 * time.Second

// A straySearch goes round and round the records that retention has passed. It looks for strays:
// finished records that were removed, and that a crash of NATS has brought back.
type straySearch struct {
	after uint64 // the revision that it has reached
	due   time.Time
}

// removeStrays searches the next segment. first is the lowest revision in the stream.
func (sw *Sweeper) removeStrays(ctx context.Context, ledger *retention.Ledger, first uint64) error {
	search, passed := &sw.strays, max(ledger.Completed.Cursor, ledger.Failed.Cursor)
	if first == 0 || first > passed || time.Now().Before(search.due) {
		return nil
	}
	if search.after < first || search.after >= passed {
		search.after = first - 1
	}
	segment, err := sw.Store.ScanUpTo(ctx, search.after, passed)
	if err != nil {
		return err
	}
	search.after, search.due = segment.To, time.Now().Add(strayPause)
	if !segment.More {
		search.after = passed
	}
	var strays, nodes []*record.Record
	for _, r := range segment.Records {
		switch {
		case ledger.Overlooked(sw.Storage, r, sw.Store.Now()):
			strays = append(strays, r.Record)
		case (r.Kind == record.Node || r.Kind == record.InnerGraph) && r.Final():
			nodes = append(nodes, r.Record)
		}
	}
	if err := sw.Tasks.Expire(ctx, strays, false); err != nil {
		return err
	}
	return sw.Tasks.ExpireOrphans(ctx, nodes)
}
