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
	// maxVouchers keeps them within one message.
	maxRanges = 8000
	// The sweep gives follow-ups that are under way this long to finish, and then
	// the other replicas this long to send their vouchers.
	followUpTime, rangesTime = 150 * time.Millisecond, 50 * time.Millisecond
)

// A processedRange says that all that follows from a run of revisions has been done in
// an epoch, so the sweep need not read them. Losing one costs only that reading.
type processedRange struct {
	retention.Run
	Epoch uint64 `json:"epoch"`
}

// ranges holds those that the sweep has not used yet.
type ranges struct {
	mu   sync.Mutex
	list []processedRange
}

// Processed takes changes whose follow-up has succeeded in epoch.
// A version that one replaced is gone, and needs no reading in any case.
func (sw *Sweeper) Processed(epoch uint64, changes []store.Change, at record.Time) {
	var whole, gone []processedRange
	for _, change := range changes {
		if followedInFull(change) {
			whole = extend(whole, processedRange{retention.RunOf(change.After, at), epoch})
		}
		if before := change.Before; before != nil {
			gone = extend(gone, processedRange{retention.Run{From: before.Revision - 1, To: before.Revision, At: at}, epoch})
		}
	}
	sw.ranges.add(append(gone, whole...))
}

// followedInFull reports whether the follow-up of a change leaves the sweep nothing
// to do. A follow-up deals only with the tasks that moved, and the follow-up of the
// version before may have failed for the others.
func followedInFull(change store.Change) bool {
	before, r := change.Before, change.After
	return before == nil || r.Final() && !before.Final() && r.Flows()&^r.MovedSince(before) == 0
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

// extend appends next, or joins it to the last voucher.
func extend(list []processedRange, next processedRange) []processedRange {
	if n := len(list); n > 0 && list[n-1].Epoch == next.Epoch && list[n-1].Join(next.Run) {
		return list
	}
	return append(list, next)
}

// gatherProcessed returns those of all replicas, in the order of their revisions.
func (sw *Sweeper) gatherProcessed(ctx context.Context) []processedRange {
	loop.Sleep(ctx, followUpTime)
	if sw.Endpoint.Conn.Publish(sw.Endpoint.ReplicaSubject("all", "sweep"), []byte(sw.Endpoint.ID)) == nil {
		loop.Sleep(ctx, rangesTime)
	}
	list := sw.ranges.take()
	slices.SortFunc(list, func(a, b processedRange) int { return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(b.To, a.To)) })
	return list
}

// sendProcessed answers the call of the replica that sweeps.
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
