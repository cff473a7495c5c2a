package session

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/taskweir/taskweir/internal/protocol"
)

// A ledger counts the leases of one session as the throttle does.
type ledger struct {
	slots, standbys map[string]int64 // the stamps, by lease
	seq             uint64
	stamp           int64
}

const ledgerLimit = 3

func (l *ledger) apply(sync *protocol.Sync) []protocol.Push {
	for _, o := range sync.Outcomes {
		if stamp, ok := l.standbys[o.Next]; ok {
			l.slots[o.Next] = stamp
			delete(l.standbys, o.Next)
		}
	}
	for _, o := range sync.Outcomes {
		delete(l.slots, o.Lease)
		delete(l.standbys, o.Lease)
	}
	if beat := sync.Heartbeat; beat != nil && sync.Seq > l.seq {
		l.seq = sync.Seq
		lost := func(_ string, stamp int64) bool { return stamp <= beat.Floor }
		maps.DeleteFunc(l.slots, lost)
		maps.DeleteFunc(l.standbys, lost)
		for _, lease := range beat.Holding {
			var stamp int64
			_, _ = fmt.Sscan(lease, &stamp)
			l.slots[lease] = stamp
			delete(l.standbys, lease)
		}
	}
	return []protocol.Push{l.fill(l.slots, false), l.fill(l.standbys, true)}
}

func (l *ledger) fill(leases map[string]int64, standby bool) protocol.Push {
	l.stamp++
	push := protocol.Push{Epoch: 1, Stamp: l.stamp, Standby: standby}
	for len(leases) < ledgerLimit {
		lease := fmt.Sprint(l.stamp, len(push.Tasks))
		leases[lease] = l.stamp
		push.Tasks = append(push.Tasks, protocol.Task{Lease: lease, Type: "t"})
	}
	return push
}

// Syncs, steps, replies and pushes are lost, repeated and reordered. Some outcomes fill a Sync.
func TestStandbysNeverRunWithoutASlot(t *testing.T) {
	r, rng := newRig(t, 4*ledgerLimit), rand.New(rand.NewPCG(1, 2))
	l := ledger{slots: map[string]int64{}, standbys: map[string]int64{}}
	large := protocol.Outcome{Result: fmt.Appendf(nil, `"%0*d"`, protocol.MaxMessageBytes/2, 0)}
	rarely := func() bool { return rng.IntN(25) == 0 }
	var syncs []*protocol.Sync
	var pushes []protocol.Push
	passed, sent := map[string]bool{}, r.sent
	for range 20_000 {
		switch n := rng.IntN(5); {
		case n == 0 && len(syncs) > 0:
			sync := takeAny(&syncs, rng)
			if rarely() {
				syncs = append(syncs, sync)
			}
			reply := protocol.SyncReply{Resync: rarely(), Issued: l.stamp}
			if !reply.Resync {
				pushes = append(pushes, l.apply(sync)...)
			}
			if !rarely() {
				r.answerWith(sync, reply)
			}
		case n <= 2 && len(pushes) > 0:
			if push := takeAny(&pushes, rng); !rarely() {
				r.push(push)
			}
		case n == 3 && len(r.running) > 0:
			leases, outcome := slices.Sorted(maps.Keys(r.running)), done
			if rng.IntN(100) == 0 {
				outcome = large
			}
			r.finish(takeAny(&leases, rng), outcome)
		case rarely():
			r.m.Failed(r.sync.Seq, errNoReply, r.now)
			r.step()
		default:
			r.pass(5 * time.Millisecond)
		}
		if r.sent > sent {
			syncs, sent = append(syncs, r.sync), r.sent
			for _, o := range r.sync.Outcomes {
				passed[o.Next] = true
			}
		}
		if len(r.running) > min(len(l.slots), ledgerLimit) {
			t.Fatalf("%d handlers run, in %d slots, under a limit of %d", len(r.running), len(l.slots), ledgerLimit)
		}
	}
	if len(passed) < 100 {
		t.Errorf("only %d standbys started", len(passed))
	}
}

func takeAny[T any](from *[]T, rng *rand.Rand) T {
	i := rng.IntN(len(*from))
	taken := (*from)[i]
	*from = slices.Delete(*from, i, i+1)
	return taken
}
