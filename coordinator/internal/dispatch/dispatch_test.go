package dispatch_test

import (
	"errors"
	"testing"
	"time"

	"github.com/taskweir/taskweir/coordinator/internal/dispatch"
	"github.com/taskweir/taskweir/coordinator/internal/parttest"
	"github.com/taskweir/taskweir/coordinator/internal/roster"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

// offerOf returns a step that offers a task as it is now.
func offerOf(p *parttest.Parts, id string, recheck bool) (step throttle.Step) {
	dispatch.AddOffers(&step, p.Find(id).Selection(), recheck)
	return step
}

func TestLateOfferLeavesNoTicket(t *testing.T) {
	for name, c := range map[string]struct {
		before, overtake func(*parttest.Parts)
		recheck          bool
		want             throttle.TypeStats
	}{
		"canceled": {overtake: func(p *parttest.Parts) { p.Cancel("a") }},
		// Only the sweep offers a task that may have run already, and it asks for a recheck.
		"completed": {overtake: func(p *parttest.Parts) { p.Complete("a", "1") }, recheck: true},
		"resumed": {
			before: func(p *parttest.Parts) {
				p.Report(p.Token("a"), protocol.Outcome{Move: &protocol.Move{Kind: schema.TransitionPause, Step: "next", Wait: schema.Duration(time.Hour)}})
			},
			overtake: func(p *parttest.Parts) { p.Check(p.Tasks.Resume(p.Ctx, schema.ResumeRequest{ID: "a"})) },
			want:     throttle.TypeStats{Queued: 1}, // the ticket of the next step, and none for the deadline
		},
	} {
		for _, where := range []string{"here", "at another replica"} {
			t.Run(name+" "+where, func(t *testing.T) {
				p := parttest.New(t, testbed.NATS(t).Connect(t))
				other := p
				if where != "here" {
					other = p.Replica()
				}
				p.Submit(`{"type": "mail", "id": "a"}`)
				// Without its first ticket, the throttle is as if no offer had arrived yet.
				var drop throttle.Step
				dispatch.AddDrops(&drop, p.Find("a").Record.GenerationsOf(record.Member(0)))
				_, err := p.Dispatcher.Step(p.Ctx, drop)
				p.Check(err)
				if c.before != nil {
					c.before(p)
				}
				late := offerOf(p, "a", c.recheck)
				if len(late.Offers) != 1 {
					t.Fatalf("the task has the offers %+v, want one", late.Offers)
				}

				c.overtake(other)
				_, err = p.Dispatcher.Step(p.Ctx, late)
				p.Check(err)
				if got := p.Counts("mail"); got != c.want {
					t.Errorf("the throttle holds %+v, want %+v", got, c.want)
				}
			})
		}
	}
}

func TestRepeatedOfferKeepsTheMembersThatStillWait(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	p.Submit(`{"type": "mail", "id": "g", "each": [0, 1, 2]}`)
	page := p.Find("g#0").Record
	var late throttle.Step
	dispatch.AddOffers(&late, page.Select(page.All()), false)
	p.Cancel("g#1")
	_, err := p.Dispatcher.Step(p.Ctx, late)
	p.Check(err)
	if got := p.Counts("mail").Queued; got != 2 {
		t.Errorf("%d members are queued, want 2", got)
	}
}

func TestNewEpochAwaitsOnlyBusyWorkers(t *testing.T) {
	p := parttest.New(t, testbed.NATS(t).Connect(t))
	for name, idle := range map[string]bool{"busy": false, "idle": true, "also-idle": true} {
		p.Check(p.Roster.Put(p.Ctx, &roster.Entry{Key: name, Value: roster.Session{Lease: time.Hour, Idle: idle}}))
	}
	old := p.Dispatcher.Epoch()
	p.Dispatcher.EndEpoch(old, errors.New("the test ends it"))
	testbed.Eventually(t, "the throttle to be rebuilt", p.Dispatcher.Available)
	stats, err := p.Dispatcher.StatsSoFar(p.Ctx)
	p.Check(err)
	if stats.Epoch <= old || stats.Awaited != 1 {
		t.Errorf("epoch %d awaits %d workers, want an epoch above %d that awaits 1", stats.Epoch, stats.Awaited, old)
	}
}
