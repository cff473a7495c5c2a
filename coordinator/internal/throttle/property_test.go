package throttle

import (
	"context"
	"flag"
	"maps"
	"os"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/taskweir/taskweir/internal/label"
	"github.com/taskweir/taskweir/internal/testbed"
)

// TestMain seeds the property test. Flags on the command line still win.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "50", "rapid.steps": "60", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

var (
	someSessions = []string{"s1", "s2", "s3", "s", "S"}
	someTickets  = []string{"a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "k", "l", "m", "a.1", "B"}
	someTypes    = []string{"x", "y", "xy", "{x}", "z", "Z"}

	anySession  = rapid.SampledFrom(someSessions)
	anyTicket   = rapid.SampledFrom(someTickets)
	anyType     = rapid.SampledFrom(someTypes)
	anyDuration = rapid.SampledFrom([]time.Duration{time.Minute, time.Hour, time.Second, time.Microsecond, 0})
	anyMembers  = rapid.OneOf(
		rapid.SampledFrom([]Members{1, 0xf, all, 3, 1 << 31, 1 << 63, 0xf_f000_0000, 0}),
		rapid.Map(rapid.Uint64(), func(n uint64) Members { return Members(n) }),
	)
	anyKey      = rapid.SampledFrom([]string{"", "k", "l", "", "kk", "{k}"})
	anyStep     = rapid.SampledFrom([]string{"p", "q", "pq"})
	anyWorker   = rapid.SampledFrom([]string{"u", "v", "w"})
	anyEnv      = rapid.SampledFrom([]string{"", "e", "f"})
	anyLabels   = rapid.SampledFrom([]map[string]string{nil, {"gpu": "true", "memory": "16GiB"}, {"gpu": "no", "memory": "8G"}, {"memory": "much"}})
	anyRequires = rapid.Map(rapid.SampledFrom([]map[string]string{
		{"gpu": "true"}, {"memory": ">=8GB"}, {"memory": "<16Gi"}, {"gpu": "true", "memory": ">9.5G"}, {"memory": "<=8G"},
	}), label.Require)
	anyTypeLimits = rapid.Custom(func(t *rapid.T) TypeLimits {
		return TypeLimits{
			Running: rapid.SampledFrom([]int{0, 70, 8, 3, 1}).Draw(t, "running"),
			PerKey:  rapid.SampledFrom([]int{1, 0, 3, 70}).Draw(t, "per key"),
			Rate:    rapid.SampledFrom([]int{0, 20, 0, 2}).Draw(t, "rate"), Per: 2 * time.Second,
			Paused:    rapid.IntRange(0, 7).Draw(t, "paused") == 5,
			Selection: Selection(rapid.IntRange(0, 2).Draw(t, "selection")),
		}
	})
	anyLimits = rapid.Custom(func(t *rapid.T) Limits {
		limit := rapid.SampledFrom([]int{0, 1, 3, 8, 70})
		return Limits{
			Revision: 1<<63 + rapid.Uint64Range(0, 9).Draw(t, "revision"),
			Running:  limit.Draw(t, "running"), Batch: limit.Draw(t, "batch"),
			Types: rapid.MapOfN(anyType, anyTypeLimits, 0, 4).Draw(t, "types"),
		}
	})
	anyExtension = rapid.Custom(func(t *rapid.T) Extension {
		return Extension{anySession.Draw(t, "session"), anyDuration.Draw(t, "for")}
	})
)

// A trial drives both implementations and the model with the same steps.
type trial struct {
	*rapid.T
	ctx    context.Context
	clock  *fakeClock
	local  *Local
	redis  *Redis
	model  *model
	past   []Release // of everything ever granted, in any epoch
	serial uint64
}

func TestImplementationsAgreeWithTheModel(t *testing.T) {
	t.Parallel()
	r := openRedis(t, testbed.Redis(t).URL(), newNamespace())
	var epoch uint64
	rapid.Check(t, func(rt *rapid.T) {
		clock := &fakeClock{}
		r.now = clock.now
		tr := &trial{T: rt, ctx: t.Context(), clock: clock, local: NewLocal(clock.now), redis: r}
		epoch++
		tr.reset(epoch, nil)
		rt.Repeat(map[string]func(*rapid.T){"step": func(rt *rapid.T) {
			tr.T = rt
			if tr.oneIn(40) {
				epoch++
				tr.reset(epoch, rapid.SliceOfN(anyExtension, 0, 2).Draw(rt, "awaited"))
			}
			if tr.oneIn(4) {
				clock.advance(rapid.SampledFrom([]time.Duration{time.Microsecond, time.Second, 30 * time.Second}).Draw(rt, "pause"))
			}
			tr.step(tr.drawStep())
		}})
		tr.drain()
	})
}

// oneIn hashes what it draws, as rapid favours small numbers.
func (tr *trial) oneIn(n uint64) bool {
	return (rapid.Uint64().Draw(tr.T, "chance")*0x9e3779b97f4a7c15>>40)%n == n-1
}

func (tr *trial) reset(epoch uint64, awaited []Extension) {
	reset := Reset{Epoch: epoch, Limits: anyLimits.Draw(tr.T, "limits"), Awaited: awaited, StateLost: tr.oneIn(2)}
	equal(tr, "local reset", tr.local.Reset(tr.ctx, reset), nil)
	equal(tr, "redis reset", tr.redis.Reset(tr.ctx, reset), nil)
	tr.model = newModel(tr, reset, Stamp(tr.clock.now().UnixMicro()))
}

// agree returns what both implementations answer.
func agree[T any](tr *trial, what string, ask func(Throttle) (T, error)) T {
	local, err := ask(tr.local)
	equal(tr, "local error", err, nil)
	remote, err := ask(tr.redis)
	equal(tr, "redis error", err, nil)
	equal(tr, what+" of Redis against Local", remote, local)
	return local
}

func (tr *trial) step(step Step) {
	tr.Logf("step %+v, heartbeat %+v", step, step.Heartbeat)
	result := agree(tr, "result", func(th Throttle) (Result, error) { return th.Step(tr.ctx, step) })
	tr.past = append(tr.past, releases(result, false)...)
	tr.model.now = Stamp(tr.clock.now().UnixMicro())
	tr.model.apply(step)
	tr.model.judge(result.Batches)

	stats := agree(tr, "stats", func(th Throttle) (Stats, error) { return th.Stats(tr.ctx) })
	clear(stats.HeldBack) // the model keeps no time
	want := tr.model.stats()
	for typ, name := range stats.Oldest {
		if tr.model.tickets[name].offer.ToTheBack { // the model does not know how far back it went
			want.Oldest[typ] = name
		}
	}
	equal(tr, "stats against the model", stats, want)
	leases := slices.Concat(agree(tr, "leases", func(th Throttle) ([][]Lease, error) { return th.Inspect(tr.ctx, someTickets) })...)
	slots := map[slot]bool{}
	for _, l := range leases {
		for _, member := range each(l.Members) {
			slots[slot{l.Session, l.Ticket, l.Stamp, member}] = !l.Standby
		}
	}
	if !maps.Equal(slots, tr.model.slots) {
		tr.Fatalf("leases %+v differ from the model's %+v", leases, tr.model.slots)
	}
	ticket := someTickets[int(tr.serial)%len(someTickets)]
	agree(tr, "hold of "+ticket, func(th Throttle) (Reason, error) { return th.Explain(tr.ctx, ticket) })
	session := someSessions[int(tr.serial)%len(someSessions)]
	agree(tr, "leases of "+session, func(th Throttle) ([]Lease, error) { return th.Leases(tr.ctx, session) })
}

// drain ends everything, and checks that nothing is left behind.
func (tr *trial) drain() {
	step := Step{Removals: someSessions, Limits: &Limits{Revision: 1<<64 - 1}}
	for _, name := range someTickets {
		step.Drops = append(step.Drops, Drop{name, all})
	}
	tr.step(step)

	s := tr.local.state
	equal(tr, "what Local keeps", len(s.tickets)+len(s.lanes)+len(s.types)+len(s.scopes)+len(s.crewGates)+len(s.sessions)+len(s.fleets)+
		len(s.ready.items)+len(s.scheduled.items)+len(s.alarms.items)+len(s.timers.items)+s.room+s.running, 0)
	keys := tr.redis.keyspace.Load().stateKeys
	equal(tr, "fields that Redis keeps", tr.redis.client.HKeys(tr.ctx, keys[0]).Val(), []string{"h"})
	equal(tr, "keys that Redis keeps", tr.redis.client.Exists(tr.ctx, keys...).Val(), 1)
}

// some draws up to most items, once in n steps.
func some[T any](tr *trial, n uint64, most int, draw func() T) (items []T) {
	if tr.oneIn(n) {
		for range rapid.IntRange(1, most).Draw(tr.T, "count") {
			items = append(items, draw())
		}
	}
	return items
}

func (tr *trial) drawStep() Step {
	tr.serial++
	step := Step{
		Epoch:      tr.model.epoch,
		Receipts:   some(tr, 4, 2, tr.drawBatch),
		Bounces:    some(tr, 12, 2, tr.drawBatch),
		Starts:     some(tr, 2, 4, tr.drawStart),
		Standby:    tr.oneIn(2),
		Releases:   some(tr, 2, 8, tr.drawRelease),
		Drops:      some(tr, 8, 2, func() Drop { return Drop{anyTicket.Draw(tr.T, "ticket"), anyMembers.Draw(tr.T, "members")} }),
		Offers:     some(tr, 2, 12, tr.drawOffer),
		Extensions: some(tr, 8, 2, func() Extension { return anyExtension.Draw(tr.T, "extension") }),
		Removals:   some(tr, 12, 2, func() string { return anySession.Draw(tr.T, "removal") }),
	}
	if tr.oneIn(10) {
		step.Limits = new(anyLimits.Draw(tr.T, "limits"))
	}
	if tr.oneIn(10) {
		step.Sweep = &Sweep{Epoch: tr.drawEpoch(), From: rapid.Uint64Range(0, tr.serial).Draw(tr.T, "from"), To: tr.serial}
	}
	if tr.oneIn(2) {
		step.Heartbeat = tr.drawHeartbeat()
	}
	return step
}

func (tr *trial) drawEpoch() uint64 {
	if tr.oneIn(10) {
		return tr.model.epoch - 1
	}
	return tr.model.epoch
}

// drawRelease mostly picks a recent grant.
func (tr *trial) drawRelease() Release {
	r := Release{Session: anySession.Draw(tr.T, "session"), Ticket: anyTicket.Draw(tr.T, "ticket"), Stamp: tr.model.now + 5, Members: 7}
	if len(tr.past) > 0 && !tr.oneIn(10) {
		r = tr.past[len(tr.past)-rapid.IntRange(1, len(tr.past)).Draw(tr.T, "age")]
	}
	if tr.oneIn(3) {
		r.Members = anyMembers.Draw(tr.T, "members")
	}
	r.Return = tr.oneIn(3)
	return r
}

func (tr *trial) drawStart() Start {
	r := tr.drawRelease()
	return Start{r.Session, r.Ticket, r.Stamp, r.Members}
}

func (tr *trial) drawBatch() BatchID {
	r := tr.drawRelease()
	return BatchID{r.Session, r.Stamp}
}

func (tr *trial) drawOffer() Offer {
	o := Offer{
		Ticket: anyTicket.Draw(tr.T, "ticket"), Members: anyMembers.Draw(tr.T, "members"),
		Revision: tr.serial - rapid.Uint64Range(0, 1).Draw(tr.T, "lag"), Type: anyType.Draw(tr.T, "type"),
		Priority: rapid.SampledFrom([]int{5, 5, 5, 5, 0, 9}).Draw(tr.T, "priority"),
		Order:    rapid.SampledFrom([]uint64{0, 1, 255, 256, maxNumber - 1, maxNumber}).Draw(tr.T, "order"),
		Recheck:  tr.oneIn(5), Key: anyKey.Draw(tr.T, "key"),
	}
	if tr.oneIn(4) {
		o.Requires = anyRequires.Draw(tr.T, "requires")
	}
	if tr.oneIn(4) {
		o.Env = anyEnv.Draw(tr.T, "env")
	}
	if tr.oneIn(4) {
		o.Step = anyStep.Draw(tr.T, "step")
	}
	copy(o.Avoid[:], some(tr, 4, 3, func() string { return anyWorker.Draw(tr.T, "avoid") }))
	o.ToTheBack = tr.oneIn(6)
	if tr.oneIn(5) {
		o.Due = tr.clock.now().Add(anyDuration.Draw(tr.T, "delay"))
	}
	return o
}

func (tr *trial) drawHeartbeat() *Heartbeat {
	h := &Heartbeat{
		Session: anySession.Draw(tr.T, "session"), Worker: anyWorker.Draw(tr.T, "worker"),
		Seq: 1<<62 + tr.serial - rapid.Uint64Range(0, 3).Draw(tr.T, "lag"), Epoch: tr.drawEpoch(),
		Types:    someTypes,
		Capacity: rapid.SampledFrom([]int{8, 2, 300, 40, 1, 0}).Draw(tr.T, "capacity"),
		Lease:    anyDuration.Draw(tr.T, "lease"),
		Labels:   anyLabels.Draw(tr.T, "labels"), Priority: rapid.SampledFrom([]int{0, 0, 0, 1, -1}).Draw(tr.T, "priority"),
	}
	h.Warm = some(tr, 3, 4, func() Warm { return Warm{anyType.Draw(tr.T, "type"), anyEnv.Draw(tr.T, "env")} })
	if tr.oneIn(2) {
		h.Types = rapid.SliceOfN(anyType, 0, 4).Draw(tr.T, "types")
	}
	if tr.oneIn(2) {
		h.Steps = rapid.MapOfN(anyType, rapid.SliceOfN(anyStep, 1, 2), 1, 4).Draw(tr.T, "steps")
	}
	h.Holding = some(tr, 4, 3, func() Held {
		r := tr.drawRelease()
		r.Session = h.Session
		tr.past = append(tr.past, r)
		return Held{r.Ticket, r.Stamp, r.Members, anyType.Draw(tr.T, "type"), anyKey.Draw(tr.T, "key")}
	})
	if tr.oneIn(3) {
		h.Floor = tr.drawBatch().Stamp
	}
	return h
}
