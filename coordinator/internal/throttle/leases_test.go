package throttle

import (
	"testing"
	"time"
)

func TestTickets(t *testing.T) {
	t.Parallel()
	forBoth(t, map[string]func(*rig){
		"a second offer only narrows": func(r *rig) {
			r.start(Limits{})
			r.offer(r.ticket("a", "x", 7))
			r.offer(r.ticket("a", "x", 0xe))
			r.wantGrants(r.join("s", 9, "x"), "s a 6")
			r.wantGrants(r.offer(r.ticket("a", "x", all)))
		},
		"a dropped member keeps its lease but is not returned": func(r *rig) {
			r.start(Limits{})
			r.join("s", 3, "x")
			first := r.offer(r.ticket("a", "x", 0xf))
			r.step(Step{Drops: []Drop{{"a", 9}}, Offers: []Offer{r.ticket("a", "x", 0xd)}})
			r.wantStats("x", TypeStats{Running: 3, Workers: 1})
			r.wantGrants(r.step(Step{Releases: releases(first, true)}), "s a 4?")
		},
		"a task that ends before its lease is restored does not stay queued": func(r *rig) {
			r.start(Limits{})
			r.offer(r.ticket("a", "x", 3))
			r.step(Step{Releases: []Release{{Session: "s", Ticket: "a", Stamp: 1, Members: 1}}})
			r.wantStats("x", TypeStats{Queued: 1})
		},
		"a ticket is never early": func(r *rig) {
			r.start(Limits{})
			r.join("s", 9, "x")
			later := r.ticket("a", "x", 3)
			later.Due, later.Recheck = r.clock.now().Add(time.Second), true
			equal(r, "wake", r.offer(later).Wake, time.Second)
			r.clock.advance(time.Second - time.Microsecond)
			r.wantGrants(r.offer(r.ticket("b", "x", 1)), "s b 1")
			r.wantStats("x", TypeStats{Scheduled: 2, Running: 1, Workers: 1})
			r.clock.advance(time.Microsecond)
			r.wantGrants(r.step(Step{}), "s a 3?")
		},
		"a step applied twice counts nothing twice": func(r *rig) {
			r.start(Limits{Running: 3})
			r.join("s", 9, "x")
			step := Step{
				Releases:  releases(r.offer(r.ticket("a", "x", 0x1f)), false),
				Offers:    []Offer{r.ticket("b", "x", 0xf)},
				Heartbeat: r.heartbeat("s", 9, "x"),
			}
			step.Heartbeat.Holding = []Held{{"c", 7, 1, "x", ""}}
			r.step(step)
			leases := r.leases("s")
			r.wantGrants(r.step(step))
			r.wantStats("x", TypeStats{Queued: 4, Running: 3, Workers: 1})
			equal(r, "leases", r.leases("s"), leases)
		},
	})
}

func TestLeases(t *testing.T) {
	t.Parallel()
	forBoth(t, map[string]func(*rig){
		"a returned member keeps its place, and a late release frees nothing": func(r *rig) {
			r.start(Limits{})
			r.join("s", 1, "x")
			first := r.offer(r.ticket("a", "x", 1), r.ticket("b", "x", 1))
			r.wantGrants(r.step(Step{Releases: releases(first, true)}), "s a 1?")
			r.wantGrants(r.finish(first))
			r.wantStats("x", TypeStats{Queued: 1, Running: 1, Workers: 1})
		},
		"a receipt marks its batch": func(r *rig) {
			r.start(Limits{Batch: 1})
			r.join("s", 2, "x")
			stamp := r.offer(r.ticket("a", "x", 3)).Batches[0].Stamp
			r.step(Step{Receipts: []BatchID{{"s", stamp}}})
			want := []Lease{{"s", "worker-s", "a", stamp, 1, true, false}, {"s", "worker-s", "a", stamp + 1, 2, false, false}}
			equal(r, "leases", r.leases("s"), want)
			byTicket, err := r.throttle.Inspect(r.Context(), []string{"none", "a"})
			r.must(err)
			equal(r, "leases by ticket", byTicket, [][]Lease{nil, want})
		},
		"a bounce closes the session until its next heartbeat": func(r *rig) {
			r.start(Limits{})
			r.join("s", 9, "x")
			stamp := r.offer(r.ticket("a", "x", 3)).Batches[0].Stamp
			r.wantGrants(r.step(Step{Bounces: []BatchID{{"s", stamp}}}))
			r.wantGrants(r.join("s", 9, "x"), "s a 3?")
		},
		"the floor returns what is not held, up to its stamp": func(r *rig) {
			r.start(Limits{Batch: 2})
			r.join("s", 9, "x")
			stamp := r.offer(r.ticket("a", "x", 7)).Batches[0].Stamp
			h := r.heartbeat("s", 0, "x")
			h.Holding, h.Floor = []Held{{"a", stamp, 1, "x", ""}}, stamp
			r.step(Step{Heartbeat: h})
			equal(r, "leases", r.leases("s"), []Lease{{"s", "worker-s", "a", stamp, 1, true, false}, {"s", "worker-s", "a", stamp + 1, 4, false, false}})
			r.wantStats("x", TypeStats{Queued: 1, Running: 2, Workers: 1})
		},
		"adoption passes limits, raises the clock, and keeps members out of a later offer": func(r *rig) {
			r.start(Limits{Running: 1})
			ahead := Stamp(r.clock.now().Add(time.Hour).UnixMicro())
			h := r.heartbeat("s", 9, "x")
			h.Holding = []Held{{"a", ahead, 7, "x", ""}}
			equal(r, "issued", r.step(Step{Heartbeat: h}).Issued, ahead)
			r.step(Step{Releases: []Release{{"s", "a", ahead, 1, false}}, Offers: []Offer{r.ticket("a", "x", 0xf)}})
			r.wantStats("x", TypeStats{Queued: 1, Running: 2, Workers: 1})
			result := r.step(Step{Releases: []Release{{"s", "a", ahead, 6, false}}})
			r.wantGrants(result, "s a 8")
			equal(r, "stamp", result.Batches[0].Stamp, ahead+1)
		},
		"a member held twice goes back only when both let go": func(r *rig) {
			r.start(Limits{})
			r.join("s1", 9, "x")
			first := r.offer(r.ticket("a", "x", 1))
			h := r.heartbeat("s2", 9, "x")
			h.Holding = []Held{{"a", 7, 1, "x", ""}}
			r.step(Step{Heartbeat: h})
			r.wantGrants(r.step(Step{Releases: releases(first, true)}))
			equal(r, "leases", r.leases("s2"), []Lease{{"s2", "worker-s2", "a", 7, 1, true, false}})
			r.wantGrants(r.step(Step{Removals: []string{"s2"}}), "s1 a 1?")
		},
	})
}

func TestSessions(t *testing.T) {
	t.Parallel()
	forBoth(t, map[string]func(*rig){
		"an overtaken heartbeat is ignored": func(r *rig) {
			r.start(Limits{})
			old := r.heartbeat("s", 9, "x")
			r.join("s", 9, "y")
			r.wantGrants(r.step(Step{Heartbeat: old, Offers: []Offer{r.ticket("a", "x", 1)}}))
			r.wantGrants(r.join("s", 9, "x"), "s a 1")
		},
		"a heartbeat of another epoch only extends": func(r *rig) {
			r.start(Limits{})
			r.join("s", 1, "x")
			for _, session := range []string{"s", "stranger"} {
				h := r.heartbeat(session, 9, "y")
				h.Epoch, h.Lease = 0, time.Hour
				equal(r, "wake", r.step(Step{Heartbeat: h}).Wake, time.Hour)
			}
			equal(r, "types", r.stats().Types, map[string]TypeStats{"x": {Workers: 1}})
		},
		"an expired session keeps its slots, gets no more, and is reported in intervals": func(r *rig) {
			r.start(Limits{})
			r.join("s", 9, "x")
			r.offer(r.ticket("a", "x", 1))
			r.clock.advance(testLease)
			equal(r, "result", r.offer(r.ticket("b", "x", 1)), Result{Epoch: 1, Expired: []string{"s"}, Wake: ReapInterval})
			equal(r, "expired at once", r.step(Step{}).Expired, nil)
			r.clock.advance(ReapInterval)
			equal(r, "expired later", r.step(Step{}).Expired, []string{"s"})
			r.wantStats("x", TypeStats{Queued: 1, Running: 1, Workers: 1})
			equal(r, "wake", r.step(Step{Removals: []string{"s"}}).Wake, 0)
			r.wantStats("x", TypeStats{Queued: 2})
		},
		"an extension revives a session and never shortens one": func(r *rig) {
			r.start(Limits{})
			r.join("s", 9, "x")
			equal(r, "wake", r.step(Step{Extensions: []Extension{{"s", time.Second}, {"stranger", time.Second}}}).Wake, testLease)
			r.clock.advance(testLease)
			r.wantGrants(r.offer(r.ticket("a", "x", 1)))
			r.wantGrants(r.step(Step{Extensions: []Extension{{"s", time.Second}}}), "s a 1")
		},
	})
}
