package throttle

import (
	"testing"
	"time"
)

func TestStandbys(t *testing.T) {
	t.Parallel()
	// fill gives s the four slots of the type, and returns a step in which it ends one task and asks for standbys.
	fill := func(r *rig, limits TypeLimits) Step {
		limits.Running = 4
		r.start(limitsOfX(1, limits))
		r.join("s", 8, "x")
		first := releases(r.offer(r.ticket("a", "x", all)), false)[0]
		first.Members = 1
		return Step{Releases: []Release{first}, Standby: true}
	}
	forBoth(t, map[string]func(*rig){
		"a standby takes over the slot that is released with its start": func(r *rig) {
			step := fill(r, TypeLimits{})
			result := r.step(step)
			r.wantGrants(result, "s a 10", "s a 1e0")
			r.wantStats("x", TypeStats{Queued: 59, Running: 4, Workers: 1})

			step.Releases[0].Members, step.Starts = 2, []Start{{"s", "a", result.Batches[1].Stamp, 0x20}}
			result = r.step(step)
			r.wantGrants(result, "s a 200")
			equal(r, "standby", result.Batches[0].Standby, true)
			r.wantStats("x", TypeStats{Queued: 58, Running: 4, Workers: 1})
		},
		"a heartbeat makes up for a lost start": func(r *rig) {
			result := r.step(fill(r, TypeLimits{}))
			stamp := result.Batches[1].Stamp
			r.wantGrants(r.joinAs("s", 8, func(h *Heartbeat) {
				h.Holding, h.Floor = []Held{{Ticket: "a", Stamp: stamp, Members: 0xe0, Type: "x"}}, stamp
			}), "s a 2?")
		},
		"a type with a rate gets none": func(r *rig) {
			r.wantGrants(r.step(fill(r, TypeLimits{Rate: 100, Per: time.Second})), "s a 10")
		},
		"none while another lane waits for the slots": func(r *rig) {
			step := fill(r, TypeLimits{})
			other := r.ticket("b", "x", 1)
			other.Priority = 0
			r.offer(other)
			r.wantGrants(r.step(step), "s a 10")
		},
	})
}
