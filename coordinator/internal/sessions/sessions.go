// Package sessions is the coordinator's side of the worker protocol. It delivers batches, receives
// outcomes and heartbeats, and ends the sessions of silent workers.
package sessions

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/dispatch"
	"github.com/taskweir/taskweir/coordinator/internal/events"
	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/coordinator/internal/metrics"
	"github.com/taskweir/taskweir/coordinator/internal/roster"
	"github.com/taskweir/taskweir/coordinator/internal/tasks"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
)

const (
	// maxSyncs bounds the workers' requests that are being answered, on each subject.
	maxSyncs = 128
	// maxDeliveries bounds the batches that are being sent.
	maxDeliveries = 128
)

// A Manager serves the workers for one replica.
type Manager struct {
	Store      *store.Store
	Roster     *roster.Roster
	Lookup     *lookup.Reader
	Dispatcher *dispatch.Dispatcher
	Tasks      *tasks.Writer
	Events     *events.Publisher
	Endpoint   *transport.Endpoint
	Meter      *metrics.Meter
	Log        *loop.Logger
	// Lease is how long a silent worker keeps its tasks.
	Lease time.Duration
	// OnHeartbeat is called for each heartbeat. Heartbeats are the only regular sign that the system
	// is in use, so other parts use them to catch up on lost messages.
	OnHeartbeat func()

	deliveries    errgroup.Group
	expired       chan []string
	undeliverable chan undeliverable
}

// Subscribe starts to take the workers' messages. Call it before any other method.
func (m *Manager) Subscribe() error {
	m.deliveries.SetLimit(maxDeliveries)
	m.expired, m.undeliverable = make(chan []string, 1), make(chan undeliverable, maxDeliveries)
	e := m.Endpoint
	return errors.Join(
		e.Listen(e.OwnSubject("receipt.*.*"), m.noteReceipt),
		e.Handle(protocol.SyncSubject(e.Namespace), maxSyncs, m.answerSync),
		e.Handle(protocol.DirectSyncSubject(e.Namespace, e.ID), maxSyncs, m.answerSync),
	)
}

func (m *Manager) answerSync(ctx context.Context, msg *nats.Msg) {
	s, err := parseSync(msg.Data, m.Store.Now())
	if err != nil {
		transport.Respond(m.Endpoint, msg.Reply, protocol.SyncReply{}, transport.Invalid(err))
		return
	}
	reply, err := m.sync(ctx, s)
	transport.Respond(m.Endpoint, msg.Reply, reply, err)
}

// sync stores a worker's outcomes, and only then frees their slots. A heartbeat no longer lists
// the leases of those tasks, so it too is applied only after the outcomes are stored.
func (m *Manager) sync(ctx context.Context, s *workerSync) (reply protocol.SyncReply, err error) {
	follow := m.Tasks.NewFollowUp()
	if len(s.reports) > 0 {
		err := m.Tasks.StoreReports(ctx, s.Session, s.Worker, s.reports, follow)
		m.Log.Report(loop.Outcomes, err)
		if err != nil {
			return reply, err
		}
	}
	follow.Step.Starts = s.starts()
	follow.Step.Standby = s.Standby && len(follow.Step.Releases) > 0 // or another session's release could be the last
	if s.Heartbeat != nil {
		reply, err = m.heartbeat(ctx, s, &follow.Step)
		m.Log.Report(loop.Heartbeats, err)
	}
	follow.Run(ctx)
	m.announceStarts(ctx, s) // before the reply, so that "running" cannot overtake the outcome
	if reply.Resync = follow.StepErr != nil; !reply.Resync {
		reply.Coordinator = m.Endpoint.ID
	}
	if s.Heartbeat != nil && s.Heartbeat.Epoch == follow.Result.Epoch {
		reply.Issued = int64(follow.Result.Issued)
	}
	return reply, err
}

// heartbeat renews a session in the roster, and adds the heartbeat to step for the throttle.
func (m *Manager) heartbeat(ctx context.Context, s *workerSync, step *throttle.Step) (protocol.SyncReply, error) {
	m.OnHeartbeat()
	m.Tasks.NoteFlows(s.Heartbeat.Steps)
	if s.Heartbeat.Leaving {
		step.Removals = append(step.Removals, s.Session)
		return protocol.SyncReply{}, m.Roster.Leave(ctx, s.Session)
	}
	if alive, err := m.Roster.Renew(ctx, &s.Sync, m.Lease); err != nil || !alive {
		return protocol.SyncReply{Expired: true}, err
	}
	epoch, err := m.Dispatcher.AddLimits(ctx, step) // a rebuild relies on this read coming after the renewal
	if err != nil {
		return protocol.SyncReply{}, err
	}
	stop, err := m.staleLeases(ctx, s.holding)
	if err != nil {
		return protocol.SyncReply{}, err
	}
	step.Heartbeat = &throttle.Heartbeat{
		Session: s.Session, Worker: s.Worker, Seq: s.Seq, Epoch: s.Heartbeat.Epoch,
		Types: s.Heartbeat.Types, Steps: s.Heartbeat.Steps, Capacity: s.Heartbeat.Capacity, Lease: m.Lease,
		Floor: throttle.Stamp(s.Heartbeat.Floor), Labels: s.Heartbeat.Labels, Priority: s.Heartbeat.Priority,
	}
	for _, warm := range s.Heartbeat.Warm {
		step.Heartbeat.Warm = append(step.Heartbeat.Warm, throttle.Warm(warm))
	}
	for _, l := range s.holding {
		step.Heartbeat.Holding = append(step.Heartbeat.Holding, throttle.Held{Ticket: l.TicketText, Stamp: l.Stamp, Members: l.Member(), Type: l.Type, Key: l.Key})
	}
	return protocol.SyncReply{Epoch: epoch, LeaseMillis: m.Lease.Milliseconds(), Stop: stop}, nil
}

// staleLeases returns the held leases whose tasks were canceled or given to another worker. It is
// the fallback for a stop request, which can be lost.
func (m *Manager) staleLeases(ctx context.Context, holding []lease.Token) (tokens []string, err error) {
	names, groups := record.ByName(holding, func(l *lease.Token) record.Name { return l.Ticket.Name })
	stale := func(i int, r *record.Record) (tokens []string) {
		for _, l := range groups[i] {
			if !r.Awaits(l.Ticket, l.Index) {
				tokens = append(tokens, l.String())
			}
		}
		return tokens
	}
	records, err := m.Store.ReadCached(ctx, names, func(i int, r *record.Record, cached bool) bool {
		return stale(i, r) == nil || !cached && !r.OlderThan(groups[i][0].Ticket)
	})
	if err != nil {
		return nil, err
	}
	for i, r := range records {
		tokens = append(tokens, stale(i, r)...)
	}
	return tokens, nil
}
