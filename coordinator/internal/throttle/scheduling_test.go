package throttle

import (
	"fmt"
	"testing"
	"time"

	"github.com/taskweir/taskweir/internal/label"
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
