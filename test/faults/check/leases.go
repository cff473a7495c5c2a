package check

import (
	"sort"
	"time"

	"github.com/taskweir/taskweir/test/faults/history"
)

// A worker stops its handlers a tenth of a lease before the end. Half of that is
// allowed for it to be late, and half for the handlers to return.
const gracesPerLease = 20

// A process is a worker or a host from one start to its exit.
type process struct {
	// hosting is nil unless it is a host.
	hosting *history.Event
	runs    map[int]*run
	// signs holds the times of all its events.
	signs []history.Time
}

// add takes the next event, and returns the run that it starts, if any.
func (p *process) add(e *history.Event) (started *run) {
	p.signs = append(p.signs, e.At)
	switch r := p.runs[e.Run]; {
	case e.Kind == history.Hosting:
		p.hosting = e
	case e.Kind == history.Started:
		p.runs[e.Run] = &run{started: e}
		return p.runs[e.Run]
	case e.Kind == history.Stopped && r != nil:
		r.stopped = e
	case e.Kind == history.Returned && r != nil:
		r.returned = e
	}
	return nil
}

// settleLeases decides for how long each handler counts under the limits. That is
// from its start until it returns, or its process dies, with two exceptions:
//
//   - One that is told that its lease is lost has the grace to return in.
//   - A process that stood still may have lost its lease without the chance to
//     say so. Its handlers count up to the standstill, and beyond it only if they
//     run on, unstopped, for a grace after it.
//
// There is no exception for a worker that runs but is cut off: it must stop in time.
func (p *process) settleLeases(lease time.Duration) {
	grace := lease / gracesPerLease
	doubts := p.doubts(grace)
	for _, r := range p.runs {
		end := p.lastSign()
		if r.returned != nil {
			end = r.returned.At
		}
		r.leased = span{r.started.At, end}
		undisturbed := end
		if r.stopped != nil {
			undisturbed = r.stopped.At
			if r.stopped.Note == history.LeaseLost {
				r.leased.to = min(end, r.stopped.At+grace)
			}
		}
		if i := sort.Search(len(doubts), func(i int) bool { return doubts[i].to > undisturbed }); i < len(doubts) {
			r.leased.to = min(r.leased.to, doubts[i].from)
		}
		r.excused = r.leased.to < end
	}
}

func (p *process) lastSign() history.Time { return p.signs[len(p.signs)-1] }

// excuseFor ends the count of a host's handlers where its worker stood still. It is the
// worker that stops them in time. A worker that has died is no excuse.
func (p *process) excuseFor(worker *process, lease time.Duration) {
	doubts := worker.doubts(lease / gracesPerLease)
	for _, r := range p.runs {
		i := sort.Search(len(doubts), func(i int) bool { return doubts[i].to > r.leased.from })
		if i < len(doubts) && doubts[i].from < r.leased.to {
			r.leased.to, r.excused = doubts[i].from, true
		}
	}
}

// doubts returns the standstills of the process, each with the grace after it.
func (p *process) doubts(grace time.Duration) (doubts []span) {
	for i := 1; i < len(p.signs); i++ {
		from, to := p.signs[i-1], p.signs[i]
		switch last := len(doubts) - 1; {
		case to-from <= grace:
		case last >= 0 && from < doubts[last].to:
			doubts[last].to = to + grace
		default:
			doubts = append(doubts, span{from, to + grace})
		}
	}
	return doubts
}
