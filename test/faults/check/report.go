package check

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/taskweir/taskweir/test/faults/history"
)

// A Report is the verdicts on a history, and its figures.
type Report struct {
	Verdicts []Verdict

	Faults, Tasks int
	// States counts the tasks by their final state.
	States map[string]int
	// Runs counts the calls of handlers. Repeats counts those that a script did not
	// ask for: the call before had completed, was stopped or had died.
	Runs, Repeats int
	// Excused counts the calls that ran for a while without counting under the limits.
	Excused int
	// Refusals counts the submissions that had to be sent again after an error.
	Refusals int
	// Recoveries holds those from single faults by name, and the others as "several at once".
	Recoveries map[string][]Recovery
}

// A Recovery is how long after the end of a round of faults a new task had
// completed, and all older tasks had ended.
type Recovery struct{ Resumed, CaughtUp time.Duration }

func measure(m *model) *Report {
	report := &Report{
		Faults: len(m.other[history.Fault]), Runs: len(m.runs), Refusals: len(m.other[history.Refused]),
		States: map[string]int{}, Recoveries: map[string][]Recovery{},
	}
	for _, t := range m.tasks {
		if t.isGroup() {
			continue
		}
		report.Tasks++
		report.Repeats += repeats(t)
		if final := t.final(); final != nil {
			report.States[final.State]++
		}
	}
	for _, r := range m.runs {
		if r.excused {
			report.Excused++
		}
	}
	for _, r := range m.rounds() {
		name := "several at once"
		if len(r.faults) == 1 {
			name = r.faults[0]
		}
		if r.resumed != never && r.caughtUp != never {
			report.Recoveries[name] = append(report.Recoveries[name], Recovery{r.resumed - r.to, r.caughtUp - r.to})
		}
	}
	return report
}

// repeats counts the runs of a task, except the first and one for each attempt
// that failed by itself.
func repeats(t *task) int {
	failed, last := map[int]bool{}, 0
	for _, r := range t.runs {
		last = max(last, r.started.Attempt)
		if r.stopped == nil && r.returned != nil && r.returned.Error != "" {
			failed[r.started.Attempt] = true
		}
	}
	delete(failed, last)
	return max(len(t.runs)-1-len(failed), 0)
}

// String returns the report in Markdown.
func (r *Report) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%d faults and %d tasks: %d completed, %d failed, %d canceled.\n", r.Faults, r.Tasks,
		r.States[history.StateCompleted], r.States[history.StateFailed], r.States[history.StateCanceled])
	fmt.Fprintf(&b, "Handlers ran %d times: %d were repeats, and %d outlived what is known of their lease.\n", r.Runs, r.Repeats, r.Excused)
	fmt.Fprintf(&b, "%d submissions were refused and sent again.\n", r.Refusals)

	b.WriteString("\n| rule | checked on | breaches |\n| --- | --- | --- |\n")
	for _, v := range r.Verdicts {
		fmt.Fprintf(&b, "| %s | %d %s | %d |\n", v.Rule, v.Cases, v.Of, v.Breaches)
	}

	b.WriteString("\n| fault | rounds | a new task completed after | all older tasks had ended after |\n| --- | --- | --- | --- |\n")
	for _, name := range slices.Sorted(maps.Keys(r.Recoveries)) {
		var resumed, caughtUp []time.Duration
		for _, recovery := range r.Recoveries[name] {
			resumed, caughtUp = append(resumed, recovery.Resumed), append(caughtUp, recovery.CaughtUp)
		}
		fmt.Fprintf(&b, "| %s | %d | %s | %s |\n", name, len(resumed), spread(resumed), spread(caughtUp))
	}
	return b.String()
}

func spread(times []time.Duration) string {
	if len(times) == 1 {
		return fmt.Sprintf("%.1f s", times[0].Seconds())
	}
	slices.Sort(times)
	return fmt.Sprintf("median %.1f s, at most %.1f s", times[len(times)/2].Seconds(), times[len(times)-1].Seconds())
}
