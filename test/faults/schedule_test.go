//go:build unix

package faults

import (
	"cmp"
	"fmt"
	"iter"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/taskweir/taskweir/test/faults/check"
	"github.com/taskweir/taskweir/test/faults/history"
)

// A part is what a fault breaks. Faults overlap only if their parts differ.
type part int

const (
	partNATS part = iota
	partRedis
	partCoordinators
	partWorkers
	// partAll is for a fault that needs the rest of the system to work.
	partAll
)

// A fault is one way to break the system.
type fault struct {
	name string
	part part
	// It lasts between a quarter of longest and all of it.
	longest time.Duration
	// inject breaks the system, and returns what ends the fault. victim is a random
	// number to choose a process by.
	inject func(s *system, victim int) (heal func())
}

var catalog []fault

func addFaults(faults ...fault) { catalog = append(catalog, faults...) }

// essential names the faults of a short run: the same number for each part.
var essential = []string{
	"NATS node killed", "stream leaders changed", "consumer lost", "stream lost: all",
	"Redis emptied", "Redis killed and failed over", "Redis key lost", "Redis at maxmemory",
	"coordinator killed", "coordinator frozen", "all coordinators killed", "coordinator to NATS: replies lost",
	"worker killed", "worker frozen", "worker to NATS: cut", "client to NATS: replies lost",
}

// A round is faults that start together, in the order of their ends.
type round struct {
	number int
	faults []plannedFault
}

type plannedFault struct {
	fault
	victim int
	lasts  time.Duration
}

func (r round) String() string {
	var texts []string
	for _, f := range r.faults {
		texts = append(texts, fmt.Sprintf("%s (%d, %v)", f.name, f.victim, f.lasts))
	}
	return strings.Join(texts, " + ")
}

// schedule returns rounds without end. If count leaves room, each fault first comes
// alone, which shows its own recovery time, and then two to four come at once. A
// shorter run breaks all four parts in every round, with the essential faults.
func schedule(seed uint64, count int, only *regexp.Regexp) (iter.Seq[round], error) {
	faults := slices.DeleteFunc(slices.Clone(catalog), func(f fault) bool { return !only.MatchString(f.name) })
	if len(faults) == 0 {
		return nil, fmt.Errorf("no fault's name matches %q", only)
	}
	filtered, long := only.String() != "", count >= len(faults)
	if !filtered && !long {
		faults = slices.DeleteFunc(faults, func(f fault) bool { return !slices.Contains(essential, f.name) })
	}
	return func(yield func(round) bool) {
		rng := rand.New(rand.NewPCG(seed, 0))
		dealAny := dealer(rng, faults)
		var deal [partAll]func() fault
		for p := range partAll {
			deal[p] = dealer(rng, slices.DeleteFunc(slices.Clone(faults), func(f fault) bool { return f.part != p }))
		}
		for number := 1; ; number++ {
			var dealt []fault
			if filtered || long && number <= len(faults) {
				dealt = append(dealt, dealAny())
			} else {
				parts := rng.Perm(len(deal))
				if long {
					parts = parts[rng.IntN(len(deal)-1):]
				}
				for _, p := range parts {
					dealt = append(dealt, deal[p]())
				}
			}
			if !yield(plan(rng, number, dealt)) {
				return
			}
		}
	}, nil
}

// dealer returns faults in random order, each once before any comes again.
func dealer(rng *rand.Rand, faults []fault) func() fault {
	var deck []int
	return func() fault {
		if len(deck) == 0 {
			deck = rng.Perm(len(faults))
		}
		f := faults[deck[0]]
		deck = deck[1:]
		return f
	}
}

func plan(rng *rand.Rand, number int, faults []fault) round {
	r := round{number: number}
	for _, f := range faults {
		lasts := time.Duration(float64(f.longest) * (1 + 3*rng.Float64()) / 4).Round(100 * time.Millisecond)
		r.faults = append(r.faults, plannedFault{f, rng.IntN(coordinators * workers), lasts})
	}
	slices.SortStableFunc(r.faults, func(a, b plannedFault) int { return cmp.Compare(a.lasts, b.lasts) })
	return r
}

// copiesWithin is how long NATS gets to bring the copies of its streams up to date.
const copiesWithin = 15 * time.Second

// spareNATS takes the fault of NATS out of a round if a copy of a stream stays behind, as it could
// then break a majority. NATS sometimes never lets a follower catch up after a partition.
func (s *system) spareNATS(r round) round {
	ofNATS := func(f plannedFault) bool { return f.part == partNATS }
	if slices.ContainsFunc(r.faults, ofNATS) && !within(copiesWithin, s.replicasCurrent) {
		s.t.Logf("a copy of a stream is behind, so NATS is spared in %v", r)
		r.faults = slices.DeleteFunc(r.faults, ofNATS)
	}
	return r
}

func (s *system) apply(r round) {
	starts, heals := make([]history.Time, len(r.faults)), make([]func(), len(r.faults))
	for i, f := range r.faults {
		starts[i] = history.Now()
		heals[i] = f.inject(s, f.victim)
	}
	for i, f := range r.faults {
		time.Sleep(starts[i] + f.lasts - history.Now())
		heals[i]()
		s.log.Add(history.Event{Kind: history.Fault, Since: starts[i], Round: r.number, Note: f.name})
	}
}

// awaitRecovery waits until every process and stream is back, a new task has completed and all
// older ones have ended. If that takes too long, the checker will say what is stuck.
func (s *system) awaitRecovery(loads ...*load) (recovered bool) {
	healed := history.Now()
	return within(check.RecoveryBound, func() bool {
		s.followRedisMaster()
		behind := slices.ContainsFunc(loads, func(l *load) bool { return !l.movedPast(healed) })
		return s.supervise() && !behind && len(s.admin.streams()) == s.streams
	})
}

// within waits until cond holds, and reports whether it did in time.
func within(timeout time.Duration, cond func() bool) bool {
	for deadline := time.Now().Add(timeout); !cond(); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

func TestScheduleFollowsItsSeedAndHasEveryFault(t *testing.T) {
	textOf := func(seed uint64) (text string) {
		rounds, err := schedule(seed, 200, regexp.MustCompile(""))
		if err != nil {
			t.Fatal(err)
		}
		for r := range rounds {
			if text += r.String() + "\n"; r.number == 2*len(catalog) {
				break
			}
		}
		return text
	}
	text := textOf(1)
	if text != textOf(1) || text == textOf(2) {
		t.Error("the seed does not decide the schedule")
	}
	for _, f := range catalog {
		if !strings.Contains(text, f.name+" (") {
			t.Errorf("the schedule lacks %q", f.name)
		}
	}
}

func TestShortScheduleHasEveryEssentialFault(t *testing.T) {
	rounds, err := schedule(1, len(essential), regexp.MustCompile(""))
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for r := range rounds {
		for _, f := range r.faults {
			names = append(names, f.name)
		}
		if len(names) >= len(essential) {
			break
		}
	}
	if got, want := slices.Sorted(slices.Values(names)), slices.Sorted(slices.Values(essential)); !slices.Equal(got, want) {
		t.Errorf("a short run has %q, want %q", got, want)
	}
}
