package timetable

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/taskweir/taskweir/schema"
)

var (
	noon        = at("2027-01-01 12:00:00")
	hourly      = Timing{Cron: "0 * * * *", Zone: "Europe/Berlin"}
	everySecond = Timing{Every: schema.Duration(time.Second)}
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// ticks returns n times that are step apart, up to last after noon.
func ticks(n int, step, last time.Duration) (times []time.Time) {
	for i := range n {
		times = append(times, noon.Add(last-time.Duration(n-1-i)*step))
	}
	return times
}

func TestWhichTicksGetATask(t *testing.T) {
	t.Parallel()
	const second, hour, year = time.Second, time.Hour, 365 * 24 * time.Hour
	for name, c := range map[string]struct {
		entry      Entry
		timing     Timing
		late       time.Duration // after the first tick, which is at noon
		unfinished bool
		want       []time.Time
	}{
		"never early":               {Entry{}, hourly, -time.Microsecond, false, nil},
		"on time":                   {Entry{}, hourly, 0, true, ticks(1, 0, 0)},
		"late is not missed":        {Entry{Missed: schema.MissedSkip}, everySecond, Grace, false, ticks(11, second, Grace)},
		"latest":                    {Entry{}, hourly, 5*hour + time.Minute, false, ticks(1, 0, 5*hour)},
		"latest of many":            {Entry{}, everySecond, 10 * year, false, ticks(1, 0, 10*year)},
		"skip":                      {Entry{Missed: schema.MissedSkip}, hourly, Grace + second, false, nil},
		"skip keeps a current tick": {Entry{Missed: schema.MissedSkip}, hourly, 5*hour + second, false, ticks(1, 0, 5*hour)},
		"all":                       {Entry{Missed: schema.MissedAll}, hourly, 5*hour + time.Minute, false, ticks(6, hour, 5*hour)},
		"all is bounded":            {Entry{Missed: schema.MissedAll}, hourly, year, false, ticks(schema.MaxMissedTicks, hour, year)},
		"overlap while unfinished":  {Entry{Overlap: schema.OverlapSkip}, hourly, 0, true, nil},
		"overlap takes one at most": {Entry{Overlap: schema.OverlapSkip}, everySecond, 3 * second, false, ticks(1, 0, 3*second)},
	} {
		e, now := c.entry, noon.Add(c.late)
		must(t, e.Retime(c.timing, noon.Add(-time.Millisecond)))
		must(t, e.Advance(now, c.unfinished))
		if !slices.Equal(e.Pending, c.want) || !e.Next.After(now) || e.Next.Sub(now) > hour {
			t.Errorf("%s: has pending %v and goes on at %v, want %v", name, e.Pending, e.Next, c.want)
		}
	}
}

func TestTicksInAPauseAreNotMissed(t *testing.T) {
	t.Parallel()
	e, evening := Entry{Missed: schema.MissedAll}, noon.Add(6*time.Hour+time.Minute)
	must(t, e.Retime(everySecond, noon))
	must(t, e.SetPaused(true, noon))
	must(t, e.Retime(hourly, noon))
	must(t, e.Advance(evening, false))
	if due := e.Due(noon); !due.IsZero() {
		t.Errorf("a paused schedule is due at %v", due)
	}
	must(t, e.SetPaused(false, evening))
	must(t, e.Advance(evening, false))
	if len(e.Pending) > 0 || !e.Next.Equal(noon.Add(7*time.Hour)) {
		t.Errorf("after the pause it has pending %v, and goes on at %v", e.Pending, e.Next)
	}
}

func TestDeclaringAScheduleAgainKeepsItsMissedTick(t *testing.T) {
	t.Parallel()
	var e Entry
	must(t, e.Retime(hourly, noon.Add(-time.Minute)))
	must(t, e.Retime(hourly, noon.Add(time.Minute)))
	must(t, e.SetPaused(false, noon.Add(time.Minute)))
	if !e.Next.Equal(noon) {
		t.Errorf("the next tick is at %v", e.Next)
	}
}

// Three replicas take turns at random, a step at a time, on a simulated clock.
// One of them dies, at any step, around each tick.
func TestReplicasThatDieLoseNoTickAndTakeNoneTwice(t *testing.T) {
	t.Parallel()
	type replica struct {
		step, revision int
		entry          Entry
	}
	for seed := range uint64(5) {
		random := rand.New(rand.NewPCG(seed, 0))
		var (
			stored   Entry
			revision int
			written  time.Time
			replicas [3]replica
			taken    []time.Time
		)
		submitted := map[time.Time]bool{}
		must(t, stored.Retime(Timing{Every: schema.Duration(5 * time.Second)}, noon))
		for now := noon; now.Before(noon.Add(504 * time.Second)); now = now.Add(20 * time.Millisecond) {
			if nearTick := now.Add(100*time.Millisecond).Sub(noon)%(5*time.Second) < 400*time.Millisecond; nearTick && random.IntN(4) == 0 {
				replicas[random.IntN(3)] = replica{}
			}
			r := &replicas[random.IntN(3)]
			switch r.step++; {
			case r.step == 1 && !stored.Due(written).After(now):
				r.entry, r.revision = stored, revision
				r.entry.Pending = slices.Clone(stored.Pending)
			case r.step == 2 && len(r.entry.Pending) > 0: // another replica's pending ticks
			case r.step == 2 && r.revision == revision:
				must(t, r.entry.Advance(now, false))
				stored, revision, written, taken = r.entry, revision+1, now, append(taken, r.entry.Pending...)
				stored.Pending = slices.Clone(stored.Pending)
			case r.step == 3:
				for _, tick := range r.entry.Pending {
					submitted[tick] = !tick.After(now)
				}
			case r.step == 4 && stored.Settle(r.entry.Last):
				revision, written, r.step = revision+1, now, 0
			default:
				r.step = 0
			}
		}
		want := ticks(100, 5*time.Second, 500*time.Second)
		if !slices.Equal(taken, want) || slices.ContainsFunc(want, func(tick time.Time) bool { return !submitted[tick] }) {
			t.Fatalf("seed %d: took %v, and submitted %v", seed, taken, submitted)
		}
	}
}
