package coordinator

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/retention"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/record"
)

const (
	// maxVouchers keeps them within one message.
	maxVouchers = 8000
	// The sweep gives follow-ups that are under way this long to finish, and then
	// the other replicas this long to send their vouchers.
	followUpTime, voucherTime = 150 * time.Millisecond, 50 * time.Millisecond
)

// A voucher says that all that follows from a run of revisions has been done in
// an epoch, so the sweep need not read them. Losing one costs only that reading.
type voucher struct {
	retention.Run
	Epoch uint64 `json:"epoch"`
}

// vouchers holds those that the sweep has not used yet.
type vouchers struct {
	mu   sync.Mutex
	list []voucher
}

// vouch takes changes whose follow-up has succeeded in epoch.
// A version that one replaced is gone, and needs no reading in any case.
func (v *vouchers) vouch(epoch uint64, changes []store.Change, at record.Time) {
	var whole, gone []voucher
	for _, change := range changes {
		if followedInFull(change, at) {
			whole = extend(whole, voucher{retention.RunOf(change.After, at), epoch})
		}
		if before := change.Before; before != nil {
			gone = extend(gone, voucher{retention.Run{From: before.Revision - 1, To: before.Revision, At: at}, epoch})
		}
	}
	v.add(append(gone, whole...))
}

// followedInFull reports whether the follow-up of a change leaves the sweep nothing
// to do. It deals only with the tasks that moved, and others may be owed one from the
// version before. And the drop of a delayed task can overtake its offer, after which
// the task would count as scheduled until it is due.
func followedInFull(change store.Change, now record.Time) bool {
	before, r := change.Before, change.After
	return before == nil || r.Final() && !before.Final() && r.Flows()&^r.MovedSince(before) == 0 && before.DueAfter(now) == 0
}

func (v *vouchers) add(more []voucher) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.list = append(v.list, more[:min(len(more), maxVouchers-len(v.list))]...)
}

func (v *vouchers) take() (list []voucher) {
	v.mu.Lock()
	defer v.mu.Unlock()
	list, v.list = v.list, nil
	return list
}

// extend appends next, or joins it to the last voucher.
func extend(list []voucher, next voucher) []voucher {
	if n := len(list); n > 0 && list[n-1].Epoch == next.Epoch && list[n-1].Join(next.Run) {
		return list
	}
	return append(list, next)
}

// gatherVouchers returns those of all replicas, in the order of their revisions.
func (c *Coordinator) gatherVouchers(ctx context.Context) []voucher {
	pause(ctx, followUpTime)
	if c.nc.Publish(c.replicaSubject("all", "sweep"), []byte(c.id)) == nil {
		pause(ctx, voucherTime)
	}
	list := c.vouchers.take()
	slices.SortFunc(list, func(a, b voucher) int { return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(b.To, a.To)) })
	return list
}

// sendVouchers answers the call of the replica that sweeps.
func (c *Coordinator) sendVouchers(call *nats.Msg) {
	if sweeper := string(call.Data); sweeper != c.id && sessionName.MatchString(sweeper) {
		if list := c.vouchers.take(); len(list) > 0 {
			respond(c, c.replicaSubject(sweeper, "vouchers"), list, nil)
		}
	}
}

func (c *Coordinator) receiveVouchers(msg *nats.Msg) {
	var list []voucher
	if codec.Unmarshal(msg.Data, &list) == nil {
		c.vouchers.add(list)
	}
}
