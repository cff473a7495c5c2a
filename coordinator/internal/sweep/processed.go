package sweep

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/retention"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/internal/record"
)

const (
	// maxRanges keeps a replica's processed ranges within one message.
	maxRanges = 8000
	// The sweep waits followUpTime for running follow-ups to finish. Then it waits rangesTime for the
	// other replicas to send their processed ranges.
	followUpTime, rangesTime = 150 * time.Millisecond, 50 * time.Millisecond
)

// A processedRange is a run of revisions whose follow-up succeeded in an epoch. The sweep does not
// need to read them. If a range is lost, the only cost is that the sweep reads them.
type processedRange struct {
	retention.Run
	Epoch uint64 `json:"epoch"`
}

// ranges holds the processed ranges that the sweep has not used yet.
type ranges struct {
	mu   sync.Mutex
	list []processedRange
}

// Processed notes changes whose follow-up succeeded in epoch, so that the sweep can skip them. It
// also notes the versions that they replaced, which are gone and never need a read.
func (sw *Sweeper) Processed(epoch uint64, changes []store.Change, at record.Time) {
	var whole, gone []processedRange
	for _, change := range changes {
		if followedInFull(change, at) {
			whole = extend(whole, processedRange{retention.RunOf(change.After, at), epoch})
		}
		if before := change.Before; before != nil {
			gone = extend(gone, processedRange{retention.Run{From: before.Revision - 1, To: before.Revision, At: at}, epoch})
		}
	}
	sw.ranges.add(append(gone, whole...))
}

// followedInFull reports whether the follow-up of a change leaves nothing for the sweep to do. A
// follow-up handles only the tasks that changed state. For the other tasks in the record, the
// follow-up of the previous version may have failed.
// The sweep also repeats the drop of a ticket that was not due, in case the replica that
// offered it crashed before it could check its offer. A flow can have had such a ticket in any
// earlier version, which may be replaced before the sweep reads it, so its last version is always read.
func followedInFull(change store.Change, now record.Time) bool {
	before, r := change.Before, change.After
	return before == nil || r.Final() && !before.Final() && r.Flows() == 0 && before.DueAfter(now) == 0
}

func (v *ranges) add(more []processedRange) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.list = append(v.list, more[:min(len(more), maxRanges-len(v.list))]...)
}

func (v *ranges) take() (list []processedRange) {
	v.mu.Lock()
	defer v.mu.Unlock()
	list, v.list = v.list, nil
	return list
}

// extend appends next to list, or merges it into the last range.
func extend(list []processedRange, next processedRange) []processedRange {
	if n := len(list); n > 0 && list[n-1].Epoch == next.Epoch && list[n-1].Join(next.Run) {
		return list
	}
	return append(list, next)
}

// gatherProcessed returns the processed ranges of all replicas, sorted by revision.
func (sw *Sweeper) gatherProcessed(ctx context.Context) []processedRange {
	loop.Sleep(ctx, followUpTime)
	if sw.Endpoint.Conn.Publish(sw.Endpoint.ReplicaSubject("all", "sweep"), []byte(sw.Endpoint.ID)) == nil {
		loop.Sleep(ctx, rangesTime)
	}
	list := sw.ranges.take()
	slices.SortFunc(list, func(a, b processedRange) int { return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(b.To, a.To)) })
	return list
}

// sendProcessed sends this replica's processed ranges to the sweeping replica that asks for them.
func (sw *Sweeper) sendProcessed(call *nats.Msg) {
	if sweeper := string(call.Data); sweeper != sw.Endpoint.ID && transport.IsName(sweeper) {
		if list := sw.ranges.take(); len(list) > 0 {
			transport.Respond(sw.Endpoint, sw.Endpoint.ReplicaSubject(sweeper, "vouchers"), list, nil)
		}
	}
}

func (sw *Sweeper) receiveProcessed(msg *nats.Msg) {
	var list []processedRange
	if codec.Unmarshal(msg.Data, &list) == nil {
		sw.ranges.add(list)
	}
}
