package coordinator

import (
	"context"
	"slices"
	"time"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
)

// A session is a worker's entry in the roster. The roster is in JetStream, so
// that leases can be renewed while Redis is away, and awaited once it is back.
type session struct {
	Worker string `json:"worker"`
	// Seq is that of the last heartbeat.
	Seq uint64 `json:"seq"`
	// Lease is how long the session lasts, from when this entry was written.
	Lease time.Duration `json:"lease"`
	// Idle says that the worker starts nothing before it has written here again.
	Idle bool `json:"idle,omitzero"`
	// Ended says that the session is being removed, and cannot be renewed.
	Ended bool `json:"ended,omitzero"`

	// The rest is what the last heartbeat stated, and is only shown.
	Types    []string          `json:"types,omitzero"`
	Labels   map[string]string `json:"labels,omitzero"`
	Priority int               `json:"priority,omitzero"`
	Capacity int               `json:"capacity,omitzero"`
	Holding  int               `json:"holding,omitzero"`
	Warm     []protocol.Warm   `json:"warm,omitzero"`
}

func listed(sessions []store.Document[session], id string) bool {
	return slices.ContainsFunc(sessions, func(doc store.Document[session]) bool { return doc.Key == id })
}

// leaseLeft returns how long a session still lasts, by JetStream's clock.
func (c *Coordinator) leaseLeft(doc store.Document[session]) time.Duration {
	if doc.Revision == 0 || doc.Value.Ended {
		return 0
	}
	return doc.Value.Lease - c.store.Now().UTC().Sub(doc.Written.UTC())
}

// heartbeat renews a session in the roster, and adds to step what the throttle
// must hear of it.
func (c *Coordinator) heartbeat(ctx context.Context, s *workerSync, step *throttle.Step) (protocol.SyncReply, error) {
	c.sweepAlarm.within(sweepOnHeartbeat)
	c.scheduler.alarm.within(schedulePause)
	if s.Heartbeat.Leaving {
		step.Removals = append(step.Removals, s.Session)
		return protocol.SyncReply{}, c.leave(ctx, s.Session)
	}
	if alive, err := c.renew(ctx, s); err != nil || !alive {
		return protocol.SyncReply{Expired: true}, err
	}
	doc, err := c.readControl(ctx) // after the roster is written: see rebuild
	if err != nil {
		return protocol.SyncReply{}, err
	}
	stop, err := c.movedOn(ctx, s.holding)
	if err != nil {
		return protocol.SyncReply{}, err
	}
	step.Limits = new(limitsOf(doc))
	step.Heartbeat = &throttle.Heartbeat{
		Session: s.Session, Worker: s.Worker, Seq: s.Seq, Epoch: s.Heartbeat.Epoch,
		Types: s.Heartbeat.Types, Capacity: s.Heartbeat.Capacity, Lease: c.cfg.Lease,
		Floor: throttle.Stamp(s.Heartbeat.Floor), Labels: s.Heartbeat.Labels, Priority: s.Heartbeat.Priority,
	}
	for _, warm := range s.Heartbeat.Warm {
		step.Heartbeat.Warm = append(step.Heartbeat.Warm, throttle.Warm(warm))
	}
	for _, l := range s.holding {
		step.Heartbeat.Holding = append(step.Heartbeat.Holding, throttle.Held{Ticket: l.ticketText, Stamp: l.stamp, Members: l.member(), Type: l.typ, Key: l.key})
	}
	return protocol.SyncReply{Epoch: doc.Value.Epoch, LeaseMillis: c.cfg.Lease.Milliseconds(), Stop: stop}, nil
}

// renew opens or renews a session, and reports whether it is alive. Only the
// reaper's write ends one, so a late heartbeat that beats it keeps its slots.
func (c *Coordinator) renew(ctx context.Context, s *workerSync) (alive bool, err error) {
	beat, opening := s.Heartbeat, s.Heartbeat.Epoch == 0
	_, err = c.roster.Update(ctx, s.Session, func(doc *store.Document[session]) bool {
		alive = !doc.Value.Ended && (opening || doc.Revision != 0)
		if !alive || doc.Revision != 0 && s.Seq <= doc.Value.Seq {
			return false
		}
		// Another replica may have promised a longer lease.
		lease := max(c.cfg.Lease, min(c.leaseLeft(*doc), doc.Value.Lease))
		doc.Value = session{
			Worker: s.Worker, Seq: s.Seq, Lease: lease, Idle: opening || beat.Idle,
			Types: beat.Types, Labels: beat.Labels, Priority: beat.Priority, Capacity: beat.Capacity, Holding: len(beat.Holding),
			Warm: beat.Warm,
		}
		return true
	})
	return alive, err
}

func (c *Coordinator) leave(ctx context.Context, session string) error {
	doc, err := c.roster.Get(ctx, session)
	if err != nil {
		return err
	}
	return c.roster.Delete(ctx, doc)
}

// movedOn returns the held leases whose tasks were canceled or given to others.
// It backs up the order to stop, which can be lost.
func (c *Coordinator) movedOn(ctx context.Context, holding []lease) (tokens []string, err error) {
	names, groups := byName(holding, func(l *lease) record.Name { return l.ticket.Name })
	stale := func(i int, r *record.Record) (tokens []string) {
		for _, l := range groups[i] {
			if !r.Awaits(l.ticket, l.index) {
				tokens = append(tokens, l.token())
			}
		}
		return tokens
	}
	records, err := c.store.ReadCached(ctx, names, func(i int, cached *record.Record) bool { return stale(i, cached) == nil })
	if err != nil {
		return nil, err
	}
	for i, r := range records {
		tokens = append(tokens, stale(i, r)...)
	}
	return tokens, nil
}
