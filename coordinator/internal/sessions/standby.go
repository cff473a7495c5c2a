package sessions

import (
	"context"

	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/record"
)

// starts returns the standbys that have started. They must reach the throttle in the same step
// as the releases of the outcomes, or their slots would be given to other tasks.
func (s *workerSync) starts() (starts []throttle.Start) {
	for _, l := range s.started {
		if n := len(starts); n > 0 && starts[n-1].Ticket == l.TicketText && starts[n-1].Stamp == l.Stamp {
			starts[n-1].Members |= l.Member()
			continue
		}
		starts = append(starts, throttle.Start{Session: s.Session, Ticket: l.TicketText, Stamp: l.Stamp, Members: l.Member()})
	}
	return starts
}

// announceStarts sends the "running" events of the standbys that have started and not yet ended.
func (m *Manager) announceStarts(ctx context.Context, s *workerSync) {
	if len(s.started) == 0 {
		return
	}
	names, groups := record.ByName(s.started, func(l *lease.Token) record.Name { return l.Ticket.Name })
	records, err := m.Store.ReadCached(ctx, names, func(int, *record.Record, bool) bool { return true })
	if err != nil {
		m.Log.Trouble("cannot send events", err)
		return
	}
	statuses := m.Events.NewBatch()
	running := lease.RunningIn(record.Attempt{Worker: s.Worker, Started: m.Store.Now()})
	for i, r := range records {
		var members record.Members
		for _, l := range groups[i] {
			if r.Awaits(l.Ticket, l.Index) {
				members |= record.Member(l.Index)
			}
		}
		statuses.Announce(ctx, r.Select(members), running)
	}
	statuses.Flush()
}
