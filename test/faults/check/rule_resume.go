package check

import (
	"math"
	"time"

	"github.com/taskweir/taskweir/test/faults/history"
)

// RecoveryBound is how long the system has to recover from a round of faults. A
// client asks about a silent task every 30 seconds.
const RecoveryBound = 90 * time.Second

const never = history.Time(math.MaxInt64)

func init() {
	addRule("work resumes unaided", "rounds of faults", judgeResumption)
	addScratchRule("work resumes unaided", "rounds of faults", judgeResumption)
}

// judgeResumption requires recovery from each round before the next begins.
// Otherwise a later fault, such as a restart, could be what repaired the system.
func judgeResumption(m *model, v *Verdict) {
	rounds := m.rounds()
	for i, r := range rounds {
		v.Cases++
		deadline := r.to + RecoveryBound
		if i+1 < len(rounds) {
			deadline = min(deadline, rounds[i+1].from)
		}
		if r.resumed > deadline {
			v.breach("no new task completed within %v of the end of %q at %v", deadline-r.to, r.faults, r.to)
		}
		if r.caughtUp > deadline {
			v.breach("%s had not ended within %v of the end of %q at %v", r.straggler, deadline-r.to, r.faults, r.to)
		}
	}
}

// A round is faults that overlap.
type round struct {
	span
	faults []string
	// resumed is when a client first had the result of a task sent after the round.
	resumed history.Time
	// caughtUp is when all that were acknowledged before its end had resolved, the
	// straggler last.
	caughtUp  history.Time
	straggler string
}

func (m *model) rounds() (rounds []*round) {
	number := 0
	for _, e := range m.other[history.Fault] {
		if len(rounds) == 0 || e.Round != number {
			rounds, number = append(rounds, &round{span: span{from: e.Since}, resumed: never}), e.Round
		}
		r := rounds[len(rounds)-1]
		r.from, r.to, r.caughtUp, r.faults = min(r.from, e.Since), e.At, e.At, append(r.faults, e.Note)
	}
	for _, t := range m.tasks {
		ended, completed := never, false
		if e := t.first(history.Resolved); e != nil {
			ended, completed = e.At, e.State == history.StateCompleted
		}
		for _, r := range rounds {
			if completed && t.acked.Since >= r.to {
				r.resumed = min(r.resumed, ended)
			}
			if t.acked.At <= r.to && ended > r.caughtUp {
				r.caughtUp, r.straggler = ended, t.id
			}
		}
	}
	return rounds
}
