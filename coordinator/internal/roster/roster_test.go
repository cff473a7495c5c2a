package roster_test

import (
	"testing"
	"time"

	"github.com/taskweir/taskweir/coordinator/internal/parttest"
	"github.com/taskweir/taskweir/coordinator/internal/roster"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/testbed"
)

// renew sends a heartbeat of the session "s", and returns the entry after it. Epoch zero opens a session.
func renew(p *parttest.Parts, seq, epoch uint64, lease time.Duration) (e roster.Entry, alive bool) {
	alive, err := p.Roster.Renew(p.Ctx, &protocol.Sync{Session: "s", Seq: seq, Heartbeat: &protocol.Heartbeat{Epoch: epoch}}, lease)
	p.Check(err)
	e, err = p.Roster.Get(p.Ctx, "s")
	p.Check(err)
	return e, alive
}

func TestSessionThatIsOverCannotBeRenewed(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	e, _ := renew(p, 1, 0, time.Hour)
	e.Value.Ended = true
	p.Check(p.Roster.Put(p.Ctx, &e))
	for _, epoch := range []uint64{0, 1} {
		if e, alive := renew(p, 2, epoch, time.Hour); alive || p.Roster.LeaseLeft(e) != 0 {
			t.Errorf("a heartbeat in epoch %d revived an ended session: %+v", epoch, e)
		}
	}
	p.Check(p.Roster.Leave(p.Ctx, "s"))
	if e, alive := renew(p, 3, 1, time.Hour); alive || e.Revision != 0 {
		t.Errorf("a heartbeat revived a removed session: %+v", e)
	}
}

func TestOvertakenHeartbeatChangesNothing(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	if e, _ := renew(p, 1, 0, time.Hour); !e.Value.Idle {
		t.Error("a session that knows no epoch yet counts as busy")
	}
	busy, _ := renew(p, 2, 1, time.Hour)
	if e, alive := renew(p, 1, 0, time.Hour); !alive || e.Value.Idle || e.Revision != busy.Revision {
		t.Errorf("after a copy of the first heartbeat, alive is %v and the entry is %+v, want %+v", alive, e, busy)
	}
}

func TestRenewalNeverShortensALease(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	renew(p, 1, 0, time.Hour)
	e, _ := renew(p, 2, 1, time.Second)
	if left := p.Roster.LeaseLeft(e); left < 50*time.Minute {
		t.Errorf("%v is left of a lease of an hour", left)
	}
}
