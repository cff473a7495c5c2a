package throttle

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/taskweir/taskweir/internal/label"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

func limitsOfX(revision uint64, l TypeLimits) Limits {
	return Limits{Revision: revision, Types: map[string]TypeLimits{"x": l}}
}

func (r *rig) keyed(name, key string, members Members) Offer {
	o := r.ticket(name, "x", members)
	o.Key = key
	return o
}

func (r *rig) wantReason(ticket string, want Reason) {
	r.Helper()
	hold, err := r.throttle.Explain(r.Context(), ticket)
	r.must(err)
	equal(r, "hold of "+ticket, hold, want)
}

func (r *rig) joinAs(session string, capacity int, describe func(*Heartbeat)) Result {
	r.Helper()
	h := r.heartbeat(session, capacity, "x")
	describe(h)
	return r.step(Step{Heartbeat: h})
}

func TestKeys(t *testing.T) {
	t.Parallel()
	forBoth(t, map[string]func(*rig){
		"a full key holds up no other, nor tasks without one": func(r *rig) {
			r.start(limitsOfX(1, TypeLimits{PerKey: 2}))
			r.join("s", 100, "x")
			first := r.offer(r.keyed("a1", "a", all), r.keyed("a2", "a", all), r.keyed("b", "b", 1), r.keyed("none", "", 0xf))
			r.wantGrants(first, "s a1 3", "s b 1", "s none f")
			r.wantReason("a2", schema.ReasonKeyLimit)
			r.wantGrants(r.finish(first), "s a1 c")
		},
		"keys take turns for a scarce slot": func(r *rig) {
			r.start(Limits{Running: 1})
			r.offer(r.keyed("a", "a", all), r.keyed("b", "b", 3), r.keyed("c", "c", 1))
			result := r.join("s", 100, "x")
			for _, want := range []string{"s a 1", "s b 1", "s c 1", "s a 2", "s b 2", "s a 4", "s a 8"} {
				r.wantGrants(result, want)
				result = r.finish(result)
			}
		},
		"a new limit counts what runs already": func(r *rig) {
			r.start(Limits{})
			r.join("s", 100, "x")
			r.offer(r.keyed("a", "k", 7))
			r.wantGrants(r.step(Step{Limits: new(limitsOfX(1, TypeLimits{PerKey: 2})), Offers: []Offer{r.keyed("b", "k", all)}}))
			r.wantGrants(r.step(Step{Limits: new(limitsOfX(2, TypeLimits{PerKey: 5}))}), "s b 3")
		},
		"many keys each get one slot": func(r *rig) {
			r.start(limitsOfX(1, TypeLimits{PerKey: 1}))
			var offers []Offer
			for i := range 3000 {
				offers = append(offers, r.keyed(fmt.Sprint("t", i), fmt.Sprint("k", i), 3))
			}
			r.offer(offers...)
			equal(r, "granted", tasksIn(r.join("s", 4000, "x").Batches...), 3000)
			equal(r, "oldest", r.stats().Oldest["x"], "t0")
		},
	})
}

func TestRatesAndPauses(t *testing.T) {
	t.Parallel()
	forBoth(t, map[string]func(*rig){
		"no span of a period has more starts than the rate": func(r *rig) {
			r.start(limitsOfX(1, TypeLimits{Rate: 5, Per: time.Second}))
			r.join("s", 100, "x")
			r.wantGrants(r.offer(r.ticket("a", "x", 3)), "s a 3")
			r.clock.advance(600 * time.Millisecond)
			result := r.offer(r.ticket("b", "x", all))
			r.wantGrants(result, "s b 7")
			equal(r, "wake", result.Wake, 400*time.Millisecond)
			r.wantReason("b", schema.ReasonRateLimit)
			r.clock.advance(400*time.Millisecond - time.Microsecond)
			r.wantGrants(r.step(Step{}))
			r.clock.advance(time.Microsecond)
			r.wantGrants(r.step(Step{}), "s b 18")
			equal(r, "held back", r.stats().HeldBack[TypeReason{"x", schema.ReasonRateLimit}], 400*time.Millisecond)
		},
		"forgotten starts are waited out": func(r *rig) {
			r.epoch++
			r.must(r.throttle.Reset(r.Context(), Reset{Epoch: 1, Limits: limitsOfX(1, TypeLimits{Rate: 2, Per: time.Second}), StateLost: true}))
			r.join("s", 100, "x")
			r.wantGrants(r.offer(r.ticket("a", "x", all)))
			r.clock.advance(time.Second)
			r.wantGrants(r.step(Step{}), "s a 3")
		},
		"a paused type waits, and others run": func(r *rig) {
			r.start(limitsOfX(1, TypeLimits{Paused: true}))
			r.join("s", 100, "x", "y")
			r.wantGrants(r.offer(r.ticket("a", "x", 1), r.ticket("b", "y", 1)), "s b 1")
			r.wantReason("a", schema.ReasonPaused)
			r.wantGrants(r.step(Step{Limits: &Limits{Revision: 2}}), "s a 1")
		},
	})
}

func TestSelection(t *testing.T) {
	t.Parallel()
	// loaded leaves s1 with 4 of 8 slots in use, and s2 with none of 8.
	loaded := func(r *rig, selection Selection) {
		r.start(limitsOfX(1, TypeLimits{Selection: selection}))
		r.join("s1", 8, "x")
		r.offer(r.ticket("load", "x", 0xf))
		r.join("s2", 8, "x")
	}
	forBoth(t, map[string]func(*rig){
		"equals take turns": func(r *rig) {
			loaded(r, RoundRobin)
			r.wantGrants(r.offer(r.ticket("a", "x", 0xf)), "s2 a 3", "s1 a c")
		},
		"least loaded levels them": func(r *rig) {
			loaded(r, LeastLoaded)
			r.wantGrants(r.offer(r.ticket("a", "x", 0x3f)), "s2 a 1f", "s1 a 20")
		},
		"packing fills the fullest": func(r *rig) {
			loaded(r, Pack)
			r.wantGrants(r.offer(r.ticket("a", "x", 0x3f)), "s1 a f", "s2 a 30")
		},
		"priority comes before warmth, and warmth before turns": func(r *rig) {
			r.start(Limits{})
			r.join("cold", 1, "x")
			r.joinAs("warm", 1, func(h *Heartbeat) { h.Warm = []Warm{{"x", "e"}} })
			r.joinAs("first", 2, func(h *Heartbeat) { h.Priority = 1 })
			o := r.ticket("a", "x", 0xf)
			o.Env = "e"
			r.wantGrants(r.offer(o), "first a 3", "warm a 4", "cold a 8")
		},
		"a task waits for its labels and holds up no other": func(r *rig) {
			r.start(Limits{})
			r.joinAs("small", 8, func(h *Heartbeat) { h.Labels = map[string]string{"memory": "8GiB"} })
			o := r.ticket("big", "x", 1)
			o.Requires = label.Require(map[string]string{"memory": ">=16GB"})
			r.wantGrants(r.offer(o, r.ticket("any", "x", 1)), "small any 1")
			r.wantReason("big", schema.ReasonLabels)
			r.wantGrants(r.joinAs("large", 8, func(h *Heartbeat) { h.Labels = map[string]string{"memory": "32GiB"} }), "large big 1")
		},
	})
}

func TestPreferredWorkers(t *testing.T) {
	t.Parallel()
	avoiding := func(r *rig, name string, sessions ...string) Offer {
		o := r.ticket(name, "x", 1)
		for i, session := range sessions {
			o.Avoid[i] = "worker-" + session
		}
		return o
	}
	atStep := func(r *rig, name, step string) Offer {
		o := r.ticket(name, "x", 1)
		o.Step = step
		return o
	}
	withSteps := func(steps ...string) func(*Heartbeat) {
		return func(h *Heartbeat) { h.Steps = map[string][]string{"x": steps} }
	}
	forBoth(t, map[string]func(*rig){
		"a retry waits for another worker, and holds up no other task": func(r *rig) {
			r.start(Limits{})
			r.join("healthy", 1, "x")
			first := r.offer(r.ticket("a", "x", 1))
			r.join("broken", 8, "x")
			r.wantGrants(r.offer(avoiding(r, "retry", "broken"), r.ticket("b", "x", 1)), "broken b 1")
			r.wantReason("retry", schema.ReasonBusy)
			r.wantGrants(r.finish(first), "healthy retry 1")
		},
		"a retry goes back to its worker when the other drains": func(r *rig) {
			r.start(Limits{})
			r.join("other", 1, "x")
			r.offer(r.ticket("a", "x", 1))
			r.join("s", 8, "x")
			r.wantGrants(r.offer(avoiding(r, "retry", "s")))
			r.wantGrants(r.join("other", 0, "x"), "s retry 1")
		},
		"when all have failed it, the last one is avoided": func(r *rig) {
			r.start(Limits{})
			r.join("s1", 8, "x")
			r.join("s2", 8, "x")
			r.wantGrants(r.offer(avoiding(r, "retry", "s1", "s2")), "s2 retry 1")
		},
		"a step goes to a worker that has it, or may have it": func(r *rig) {
			r.start(Limits{})
			r.joinAs("old", 8, withSteps("p"))
			r.join("silent", 8, "x")
			r.joinAs("new", 1, withSteps("p", "q"))
			r.wantGrants(r.offer(atStep(r, "a", "q"), atStep(r, "b", "q")), "new a 1")
			r.wantGrants(r.offer(atStep(r, "c", "unknown")), "silent c 1")
		},
	})
}

func TestATicketThatGoesToTheBackLetsOthersStart(t *testing.T) {
	t.Parallel()
	forBoth(t, map[string]func(*rig){
		"under a rate": func(r *rig) {
			r.start(limitsOfX(1, TypeLimits{Rate: 1, Per: time.Second}))
			r.join("s", 8, "x")
			snoozer := r.ticket("snoozer/1", "x", 1)
			first := r.offer(snoozer)
			snoozer.Ticket, snoozer.ToTheBack, snoozer.Due = "snoozer/2", true, r.clock.now().Add(time.Millisecond)
			r.step(Step{Releases: releases(first, false), Offers: []Offer{snoozer, r.ticket("early", "x", 1)}})
			r.clock.advance(time.Second)
			r.wantGrants(r.step(Step{}), "s early 1")
			r.offer(r.ticket("late", "x", 1))
			r.clock.advance(time.Second)
			r.wantGrants(r.step(Step{}), "s snoozer/2 1")
		},
	})
}

// drain repeats empty steps while the throttle asks for one at once, and returns all their grants.
func (r *rig) drain(result Result) Result {
	for result.Wake == time.Microsecond {
		next := r.step(Step{})
		result.Batches, result.Wake = append(result.Batches, next.Batches...), next.Wake
	}
	return result
}

func (r *rig) offerManyLanes(n int, requires func(i int) map[string]string) {
	offers := make([]Offer, n)
	for i := range offers {
		offers[i] = r.ticket(fmt.Sprint("t", i), "x", 1)
		offers[i].Requires = label.Require(requires(i))
	}
	r.drain(r.offer(offers...))
}

func TestManyLanes(t *testing.T) {
	t.Parallel()
	forBoth(t, map[string]func(*rig){
		"a worker that joins finds its one lane": func(r *rig) {
			r.start(Limits{})
			r.join("plain", 8, "x")
			r.offerManyLanes(1000, func(i int) map[string]string { return map[string]string{"n": fmt.Sprint(i)} })
			r.wantGrants(r.offer(r.ticket("any", "x", 1)), "plain any 1")
			r.wantGrants(r.drain(r.joinAs("s", 8, func(h *Heartbeat) { h.Labels = map[string]string{"n": "999"} })), "s t999 1")
		},
		"all lanes behind one limit are served in turn": func(r *rig) {
			r.start(limitsOfX(1, TypeLimits{Running: 20}))
			r.offerManyLanes(400, func(i int) map[string]string { return map[string]string{"n": fmt.Sprint(">", i)} })
			result, total := r.drain(r.joinAs("s", 100, func(h *Heartbeat) { h.Labels = map[string]string{"n": "1000"} })), 0
			for tasksIn(result.Batches...) > 0 {
				equal(r, "granted at once", tasksIn(result.Batches...), 20)
				total += 20
				result = r.drain(r.finish(result))
			}
			equal(r, "granted in all", total, 400)
		},
	})
}

func TestLanesThatCannotRunCostAStepNothing(t *testing.T) {
	t.Parallel()
	r := openRedis(t, testbed.Redis(t).URL(), newNamespace())
	g := &rig{TB: t, throttle: r}
	g.start(Limits{})
	g.join("s", 8, "x")
	g.offerManyLanes(2000, func(i int) map[string]string { return map[string]string{"n": fmt.Sprint(i)} })

	keys := r.keyspace.Load().stateKeys
	lanes, types := keys[slices.Index(keyNames2, "lanes")], keys[slices.Index(keyNames2, "types")]
	for _, id := range r.client.HKeys(t.Context(), lanes).Val() {
		g.must(r.client.HSet(t.Context(), lanes, id, "\xc1").Err()) // a script that reads one of them fails
	}
	g.finish(g.offer(g.ticket("any", "x", 1)))
	g.wantGrants(g.offer(g.ticket("next", "x", 1)), "s next 1")
	if size := len(r.client.HGet(t.Context(), types, "x").Val()); size == 0 || size > 1000 {
		t.Errorf("the type's record has %d bytes", size)
	}
}

func TestAnUpgradeKeepsTheRecentStarts(t *testing.T) {
	t.Parallel()
	clock, r := &fakeClock{}, openRedis(t, testbed.Redis(t).URL(), newNamespace())
	r.now = clock.now
	g, limits := &rig{TB: t, throttle: r, clock: clock}, limitsOfX(1, TypeLimits{Rate: 3, Per: time.Hour})
	r.UseFormat(1)
	g.start(limits)
	g.join("s", 8, "x")
	g.wantGrants(g.offer(g.ticket("a", "x", 3)), "s a 3")

	r.UseFormat(2)
	_, err := r.Step(t.Context(), Step{})
	equal(t, "a step on the older state", err, ErrStale)
	g.epoch++
	r.UseFormat(1)
	_, err = r.Step(t.Context(), Step{Epoch: g.epoch})
	equal(t, "a step of a replica that has heard of the epoch, but not of the format", err, ErrStale)
	r.UseFormat(2)
	g.must(r.Reset(t.Context(), Reset{Epoch: g.epoch, Limits: limits, StateLost: true}))
	g.join("s", 8, "x")
	g.wantGrants(g.offer(g.ticket("b", "x", all)), "s b 1")

	r.UseFormat(1)
	_, err = r.Step(t.Context(), Step{})
	equal(t, "an older step on the newer state", err, ErrStale)
	r.UseFormat(2)
	g.wantStats("x", TypeStats{Queued: 63, Running: 1, Workers: 1})
}

func TestManyCrewsStarveNoOtherLane(t *testing.T) {
	t.Parallel()
	forBoth(t, map[string]func(*rig){
		"when one slot opens all their gates": func(r *rig) {
			const workers = 25
			r.start(Limits{})
			r.join("idle", 1, "y")
			var running Result
			for i := range workers {
				r.join(fmt.Sprint("s", i), 1, "x")
				running = r.offer(r.ticket(fmt.Sprint("busy", i), "x", 1))
			}
			var retries []Offer
			for i := range workers * workers {
				o := r.ticket(fmt.Sprint("retry", i), "x", 1)
				o.Avoid[0], o.Avoid[1] = fmt.Sprint("worker-s", i/workers), fmt.Sprint("worker-s", i%workers)
				retries = append(retries, o)
			}
			r.drain(r.offer(retries...))
			result := r.step(Step{Releases: releases(running, false), Offers: []Offer{r.ticket("other", "y", 1)}})
			equal(r, "granted", tasksIn(result.Batches...), 2)
		},
	})
}
