package intake

import (
	"crypto/rand"
	"iter"
	"slices"

	"github.com/taskweir/taskweir/internal/record"
)

// A task in a pack costs one write, of its alias, where a record of its own costs two. But a pack
// is written again whenever one of its tasks ends. So only small tasks share one, and only a few
// of them, unless they will start together.
const (
	minPack      = 4
	maxLoosePack = 16
	maxPackBytes = 16 << 10
	// maxPackedArgs is the size of the largest args in a pack.
	maxPackedArgs = 1 << 10
	// minRun is the fewest tasks in a pack of format 1, and wherever else packs have a drawback.
	minRun = 16

	// packIDLength gives 80 random bits.
	packIDLength = 16
)

// A placement is where a submission goes if its id is free. The zero value is a record of its own.
type placement struct {
	// packID is "" in format 1.
	packID      string
	size, index int
}

func (a *admission) isTask() bool { return a.refusal == nil && a.Each == nil && a.Graph == nil }

// placeInPacks chooses packs of format 2 for the submissions of a chunk. The choice depends on
// what has arrived together, so a redelivery makes another. The aliases decide which one holds.
func (in *Intake) placeInPacks(chunk []admission) {
	if len(chunk) < minPack {
		return
	}
	rank(chunk)
	for _, rest := range in.packable(chunk) {
		for len(rest) > 0 {
			size, id := nextPackSize(rest), rand.Text()[:packIDLength]
			for index, a := range rest[:size] {
				a.placement = placement{id, size, index}
			}
			rest = rest[size:]
		}
	}
}

// packable returns the sets of submissions that may share packs.
//
// A job's tasks are listed in the order in which their records were created. So if they differ, only
// long runs of them are packed. Of tasks that are not worth packing, only long arrays with one key are.
func (in *Intake) packable(chunk []admission) (sets [][]*admission) {
	type kind struct {
		record.Likeness
		// changes counts how often the likeness has changed within the job.
		changes int
		// message and key are set for tasks that are not worth packing.
		message uint64
		key     string
	}
	alike, jobs, now := map[kind][]*admission{}, map[string]kind{}, in.Store.Now()
	for i := range chunk {
		a, k := &chunk[i], kind{}
		fits := a.isTask() && len(a.Args) <= maxPackedArgs && !in.Tasks.IsFlow(a.Type)
		if fits {
			k.Likeness = record.LikenessOf(&a.Submission)
		}
		if fits && !in.Tasks.WorthPacking(a.Type, a.Key, now) {
			k.message, k.key = a.arrival.Origin.Message, a.Key
		}
		if a.Job != "" {
			last, seen := jobs[a.Job]
			k.changes = last.changes
			if seen && k != last {
				k.changes++
			}
			jobs[a.Job] = k
		}
		if fits {
			alike[k] = append(alike[k], a)
		}
	}
	for k, set := range alike {
		if len(set) >= minRun || len(set) >= minPack && k.message == 0 && jobs[set[0].Job].changes == 0 {
			sets = append(sets, set)
		}
	}
	return sets
}

// rank numbers the submissions of each type, and leaves a gap where tasks that it does not see may
// come between: the nodes of a graph, or the messages that another replica was given.
func rank(chunk []admission) {
	seen, gaps := map[string]int{}, 0
	for i := range chunk {
		a := &chunk[i]
		if a.Graph != nil || i > 0 && a.arrival.Origin.Message > chunk[i-1].arrival.Origin.Message+1 {
			gaps++
		}
		seen[a.Type]++
		a.rank = seen[a.Type] + gaps
	}
}

// follows reports whether no task of their type arrived between the two submissions.
func (a *admission) follows(before *admission) bool { return a.rank == before.rank+1 }

// nextPackSize returns how many of the first submissions share a pack.
func nextPackSize(alike []*admission) int {
	bytes, together := 0, true
	for n, a := range alike {
		bytes += len(a.Args) + len(a.ID)
		if n == 0 {
			continue
		}
		together = together && a.follows(alike[n-1]) && a.Key == alike[0].Key
		if n == record.PageSize || n >= maxLoosePack && !together || bytes > maxPackBytes {
			return n
		}
	}
	return len(alike)
}

// inRuns splits the admissions of a message into runs. A run that is long enough shares a pack of
// format 1. Every coordinator, of any release, must split a message at the same places.
func inRuns(admissions iter.Seq[admission]) iter.Seq[[]admission] {
	return func(yield func([]admission) bool) {
		var run []admission
		bytes := 0
		flush := func() bool {
			for i := 0; len(run) >= minRun && i < len(run); i++ {
				run[i].placement = placement{size: len(run), index: i}
			}
			return len(run) == 0 || yield(run)
		}
		for a := range admissions {
			if bytes += len(a.Args); len(run) == record.PageSize || len(run) > 0 && (bytes > maxPackBytes || !a.continuesRun(&run[0])) {
				if !flush() {
					return
				}
				run, bytes = run[:0], len(a.Args)
			}
			run = append(run, a)
		}
		flush()
	}
}

func (a *admission) continuesRun(first *admission) bool {
	return a.isTask() && first.isTask() && record.LikenessOf(&a.Submission) == record.LikenessOf(&first.Submission) &&
		a.RunAt.Equal(first.RunAt) && a.Key == first.Key && a.Traceparent == first.Traceparent && slices.Equal(a.watchers, first.watchers)
}
