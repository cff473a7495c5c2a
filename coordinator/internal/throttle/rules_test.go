package throttle

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"
)

func TestEpochs(t *testing.T) {
	t.Parallel()
	forBoth(t, map[string]func(*rig){
		"stale until the first reset": func(r *rig) {
			r.wantStale()
			r.start(Limits{})
			equal(r, "epoch", r.step(Step{}).Epoch, 1)
		},
		"a higher epoch makes it stale for all": func(r *rig) {
			r.start(Limits{})
			_, err := r.throttle.Step(r.Context(), Step{Epoch: 2})
			equal(r, "error", err, ErrStale)
			r.must(r.throttle.Reset(r.Context(), Reset{Epoch: 1}))
			r.wantStale()
			r.start(Limits{})
			equal(r, "epoch", r.step(Step{Epoch: 2}).Epoch, 2)
		},
		"only a later epoch drops the state": func(r *rig) {
			r.start(Limits{})
			r.offer(r.ticket("a", "x", 1))
			r.must(r.throttle.Reset(r.Context(), Reset{Epoch: 1}))
			r.wantStats("x", TypeStats{Queued: 1})
			r.start(Limits{})
			r.wantStats("x", TypeStats{})
		},
		"nothing starts until the awaited have answered or are removed": func(r *rig) {
			r.start(Limits{}, Extension{"s1", testLease}, Extension{"s2", time.Second})
			r.offer(r.ticket("a", "x", 1))
			old := r.heartbeat("s1", 1, "x")
			old.Epoch = 0
			r.step(Step{Heartbeat: old})
			equal(r, "awaited", r.stats().Awaited, 2)
			r.wantGrants(r.join("s1", 1, "x"))
			r.clock.advance(time.Second)
			equal(r, "expired", r.step(Step{}).Expired, []string{"s2"})
			r.wantGrants(r.step(Step{Removals: []string{"s2"}}), "s1 a 1")
		},
		"the watermark rises without gaps and shuts out old offers": func(r *rig) {
			r.start(Limits{})
			equal(r, "after a gap", r.step(Step{Sweep: &Sweep{1, 1, 9}}).Watermark, 0)
			equal(r, "of another epoch", r.step(Step{Sweep: &Sweep{2, 0, 9}}).Watermark, 0)
			equal(r, "watermark", r.step(Step{Offers: []Offer{r.ticket("a", "x", 1)}, Sweep: &Sweep{1, 0, 2}}).Watermark, 2)
			equal(r, "after a late sweep", r.step(Step{Sweep: &Sweep{1, 0, 1}}).Watermark, 2)
			r.offer(r.ticket("at the watermark", "x", 3), r.ticket("above", "x", 0xf))
			r.wantStats("x", TypeStats{Queued: 5})
		},
		"locks have one owner and outlive epochs": func(r *rig) {
			lock := func(owner string, ttl time.Duration, want bool, holder string) {
				r.Helper()
				got, err := r.throttle.TryLock(r.Context(), "sweep", owner, ttl)
				r.must(err)
				equal(r, "locked", got, want)
				current, err := r.throttle.LockOwner(r.Context(), "sweep")
				r.must(err)
				equal(r, "holder", current, holder)
			}
			lock("a", time.Second, true, "a")
			r.start(Limits{})
			lock("b", time.Second, false, "a")
			lock("b", 0, false, "a")
			lock("a", 2*time.Second, true, "a")
			r.clock.advance(time.Second)
			lock("b", time.Second, false, "a")
			r.clock.advance(time.Second)
			lock("b", time.Second, true, "b")
			lock("b", 0, false, "")
		},
		"a stamp far ahead does not spoil those given out after it": func(r *rig) {
			r.start(Limits{})
			wild := r.heartbeat("wild", 0)
			wild.Holding = []Held{{"w", Stamp(r.clock.now().Add(maxLead).UnixMicro()), 1, "y", ""}}
			r.step(Step{Heartbeat: wild})
			r.join("s", 1, "x")
			h := r.heartbeat("s", 1, "x")
			h.Holding = []Held{{"a", r.offer(r.ticket("a", "x", 1)).Batches[0].Stamp, 1, "x", ""}}
			r.clock.advance(time.Millisecond)
			r.step(Step{Heartbeat: h})
			equal(r, "arrived", r.leases("s")[0].Arrived, true)
		},
		"numbers out of range are refused": func(r *rig) {
			r.start(Limits{})
			for cause, step := range map[string]Step{
				"priority": {Offers: []Offer{{Priority: -1}}},
				"order":    {Offers: []Offer{{Order: 1 << 53}}},
				"revision": {Sweep: &Sweep{To: 1 << 53}},
				"stamp":    {Heartbeat: &Heartbeat{Holding: []Held{{Stamp: 1 << 52}}}},
			} {
				step.Offers = append(step.Offers, r.ticket("a", "x", 1))
				_, err := r.throttle.Step(r.Context(), step)
				wantError(r, err, cause)
			}
			wantError(r, r.throttle.Reset(r.Context(), Reset{Epoch: 1 << 53}), "epoch")
			r.wantStats("x", TypeStats{})
		},
	})
}

func wantError(tb testing.TB, err error, cause string) {
	tb.Helper()
	if err == nil || !strings.Contains(err.Error(), cause) {
		tb.Fatalf("got the error %v, want one about %q", err, cause)
	}
}

func (r *rig) wantStale() {
	r.Helper()
	_, stats := r.throttle.Stats(r.Context())
	_, step := r.throttle.Step(r.Context(), Step{})
	_, inspect := r.throttle.Inspect(r.Context(), []string{"a"})
	_, leases := r.throttle.Leases(r.Context(), "s")
	for _, err := range []error{stats, step, inspect, leases} {
		if !errors.Is(err, ErrStale) {
			r.Fatalf("got the error %v, want ErrStale", err)
		}
	}
}

func TestLimits(t *testing.T) {
	t.Parallel()
	forBoth(t, map[string]func(*rig){
		"a freed slot is filled in the same step": func(r *rig) {
			r.start(Limits{Running: 2})
			r.join("s", 9, "x")
			first := r.offer(r.ticket("a", "x", 7))
			r.wantGrants(first, "s a 3")
			r.wantGrants(r.finish(first), "s a 4")
		},
		"a type that is full or has no worker holds up no other": func(r *rig) {
			r.start(Limits{Types: map[string]TypeLimits{"{x}": {Running: 1}}})
			r.join("s", 9, "{x}", "}y{")
			r.wantGrants(r.offer(r.ticket("a", "{x}", all), r.ticket("b", "unknown", all)), "s a 1")
			r.wantGrants(r.offer(r.ticket("c", "}y{", 3)), "s c 3")
			r.wantStats("{x}", TypeStats{Queued: 63, Running: 1, Workers: 1})
		},
		"batches are split, with rising stamps": func(r *rig) {
			r.start(Limits{Batch: 3})
			r.offer(r.ticket("a", "x", 0xf), r.ticket("b", "x", 7))
			result, now := r.join("s", 9, "x"), Stamp(r.clock.now().UnixMicro())
			equal(r, "batches", result.Batches, []Batch{
				{"s", "worker-s", now, []Grant{{"a", 7, false}}, false},
				{"s", "worker-s", now + 1, []Grant{{"a", 8, false}, {"b", 3, false}}, false},
				{"s", "worker-s", now + 2, []Grant{{"b", 4, false}}, false},
			})
			equal(r, "issued", result.Issued, now+2)
		},
		"only newer limits replace those in force": func(r *rig) {
			r.start(Limits{Revision: 2, Types: map[string]TypeLimits{"x": {Running: 1}}})
			r.join("s", 9, "x")
			r.offer(r.ticket("a", "x", 0xf))
			r.wantGrants(r.step(Step{Limits: &Limits{Revision: 2}}))
			r.wantGrants(r.step(Step{Limits: &Limits{Revision: 3, Running: 3}}), "s a 6")
		},
		"callers at once stay within the limit": func(r *rig) {
			r.start(Limits{Running: 5})
			r.join("s", 99, "x")
			var callers sync.WaitGroup
			for i := range 16 {
				step := Step{Offers: []Offer{r.ticket(fmt.Sprint(i), "x", 1)}}
				callers.Go(func() {
					if _, err := r.throttle.Step(r.Context(), step); err != nil {
						r.Error(err)
					}
				})
			}
			callers.Wait()
			r.wantStats("x", TypeStats{Queued: 11, Running: 5, Workers: 1})
		},
		"a long step leaves work over and says so": func(r *rig) {
			const total = 9000
			r.start(Limits{})
			offers := make([]Offer, total)
			for i := range offers {
				offers[i] = r.ticket(fmt.Sprint(i), "x", 1)
				offers[i].Due = r.clock.now().Add(time.Second)
			}
			r.offer(offers...)
			r.clock.advance(time.Second)
			equal(r, "wake", r.step(Step{}).Wake, time.Microsecond)
			r.wantStats("x", TypeStats{Queued: maxPromoted, Scheduled: total - maxPromoted})
			for r.step(Step{}).Wake != 0 {
				continue
			}
			result := r.join("s", total, "x")
			equal(r, "granted", tasksIn(result.Batches...), maxGranted)
			for result.Wake == time.Microsecond {
				result = r.step(Step{})
			}
			equal(r, "leases", len(r.leases("s")), total)
			r.step(Step{Removals: []string{"s"}})
			r.wantStats("x", TypeStats{Queued: total})
		},
	})
}

func TestSharing(t *testing.T) {
	t.Parallel()
	forBoth(t, map[string]func(*rig){
		"priority, then order, then member": func(r *rig) {
			r.start(Limits{})
			early, late, urgent := r.ticket("z", "x", 1), r.ticket("a", "x", 3<<31), r.ticket("u", "y", 1)
			urgent.Priority = 9
			r.offer(late, early, urgent)
			r.wantGrants(r.join("s", 3, "x", "y"), "s u 1", "s z 1", "s a 80000000")
		},
		"two types share eight slots": func(r *rig) {
			r.start(Limits{})
			r.offer(r.ticket("a", "x", all), r.ticket("b", "y", all))
			r.wantGrants(r.join("s", 8, "x", "y"), "s a f", "s b f")
		},
		"what one lane leaves goes to the other": func(r *rig) {
			r.start(Limits{})
			r.offer(r.ticket("a", "x", 1), r.ticket("b", "y", all))
			r.wantGrants(r.join("s", 8, "x", "y"), "s a 1", "s b 7f")
		},
		"many types get whole tickets in turn": func(r *rig) {
			r.start(Limits{})
			types := typeNames(200)
			for _, typ := range types {
				r.offer(r.ticket(typ+".1", typ, all), r.ticket(typ+".2", typ, all))
			}
			result := r.join("s", 256, types...)
			for turn := 0; turn < 400; turn += 4 {
				var want []string
				for i := turn; i < turn+4; i++ {
					want = append(want, fmt.Sprintf("s %s.%d ffffffffffffffff", types[i%200], 1+i/200))
				}
				r.wantGrants(result, want...)
				result = r.finish(result)
			}
		},
		"a lane that keeps emptying does not jump the queue": func(r *rig) {
			r.start(Limits{})
			r.join("s", 1, "x", "y")
			first := r.offer(r.ticket("a", "x", 1), r.ticket("b", "y", 3))
			r.offer(r.ticket("c", "x", 1))
			second := r.finish(first)
			r.wantGrants(second, "s b 1")
			r.wantGrants(r.finish(second), "s c 1")
		},
		"workers share evenly, within their room": func(r *rig) {
			r.start(Limits{})
			r.join("s1", 99, "x")
			r.join("s2", 99, "x", "y")
			r.join("s3", 1, "x")
			r.wantGrants(r.offer(r.ticket("a", "x", 0x1ff)), "s1 a 87", "s2 a 138", "s3 a 40")
		},
		"workers take turns": func(r *rig) {
			r.start(Limits{})
			r.join("s1", 9, "x")
			r.join("s2", 9, "x")
			r.wantGrants(r.offer(r.ticket("a", "x", 1)), "s1 a 1")
			r.join("new", 9, "x")
			for i, session := range []string{"s2", "new", "s1"} {
				r.wantGrants(r.offer(r.ticket(fmt.Sprint(i), "x", 1)), fmt.Sprint(session, " ", i, " 1"))
			}
		},
	})
}

func typeNames(n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = fmt.Sprintf("type%03d", i)
	}
	return names
}
