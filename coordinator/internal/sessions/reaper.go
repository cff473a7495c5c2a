package sessions

import (
	"context"
	"errors"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/coordinator/internal/roster"
	"github.com/taskweir/taskweir/coordinator/internal/tasks"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// Expired passes sessions whose leases have run out to the reaper.
func (m *Manager) Expired(sessions []string) {
	select {
	case m.expired <- sessions:
	default: // the throttle will report them again
	}
}

// Run is the reaper: it ends the sessions of silent workers. The throttle reports a session until
// it is removed, so a failure here is retried. Run also stores the failures of undeliverable
// tasks, because a delivery must not wait for a write.
func (m *Manager) Run(ctx context.Context) {
	for {
		select {
		case expired := <-m.expired:
			m.Log.Trouble("cannot end a silent worker's session", m.Reap(ctx, expired))
		case d := <-m.undeliverable:
			m.Log.Trouble("cannot fail tasks that cannot be handed over", m.failUndeliverable(ctx, d))
		case <-ctx.Done():
			return
		}
	}
}

// Reap ends the given sessions if the roster also shows them as expired. The others were renewed
// while the throttle was unavailable, so Reap extends them in the throttle.
func (m *Manager) Reap(ctx context.Context, expired []string) error {
	docs, err := m.Roster.List(ctx)
	if err != nil {
		return err
	}
	for _, id := range expired {
		if !roster.Contains(docs, id) { // it has left the roster, but not yet the throttle
			err = errors.Join(err, m.endSession(ctx, roster.Entry{Key: id}))
		}
	}
	var renewed throttle.Step
	for _, doc := range docs {
		left, reported := m.Roster.LeaseLeft(doc), slices.Contains(expired, doc.Key)
		// The throttle does not report a session that it never knew, or has removed.
		forgotten := doc.Value.Ended || left < -doc.Value.Lease
		if reported && left > 0 {
			renewed.Extensions = append(renewed.Extensions, throttle.Extension{Session: doc.Key, For: left})
		} else if reported || forgotten {
			err = errors.Join(err, m.endSession(ctx, doc))
		}
	}
	_, stepErr := m.Dispatcher.Step(ctx, renewed)
	return errors.Join(err, stepErr)
}

// endSession removes a session. Attempts in batches that arrived fail; other batches are queued again.
func (m *Manager) endSession(ctx context.Context, doc roster.Entry) error {
	if doc.Revision != 0 && !doc.Value.Ended {
		doc.Value.Ended = true
		if err := m.Roster.Put(ctx, &doc); errors.Is(err, store.ErrConflict) {
			return nil // a heartbeat came after all
		} else if err != nil {
			return err
		}
	}
	leases, err := m.Dispatcher.Leases(ctx, doc.Key)
	if err != nil {
		return err
	}
	follow := m.Tasks.NewFollowUp()
	if lost := lostAttempts(leases); len(lost) > 0 {
		if err := m.Tasks.StoreReports(ctx, doc.Key, leases[0].Worker, lost, follow); err != nil {
			return err
		}
		m.Meter.CountLostLeases(len(lost))
		m.Log.Warn("a worker's lease ran out", "worker", leases[0].Worker, "tasks", len(lost))
	}
	follow.Step.Removals = []string{doc.Key}
	if follow.Run(ctx); follow.StepErr != nil {
		return follow.StepErr
	}
	return m.Roster.Delete(ctx, doc)
}

func lostAttempts(leases []throttle.Lease) (reports []tasks.Report) {
	for _, held := range leases {
		ticket, ok := record.ParseTicket(held.Ticket)
		if !ok || !held.Arrived {
			continue
		}
		outcome := &protocol.Outcome{Error: schema.Errorf(schema.CodeWorkerLost, "worker %q went silent, and its lease ran out", held.Worker)}
		for index := range record.Members(held.Members).Indexes() {
			l := lease.Token{Ticket: ticket, TicketText: held.Ticket, Index: index, Stamp: held.Stamp}
			reports = append(reports, tasks.Report{Token: l, Outcome: outcome})
		}
	}
	return reports
}

// An undeliverable holds the failures of the tasks in one batch that can never be sent.
type undeliverable struct {
	session string
	reports []tasks.Report
}

// failUndeliverable stores the failures as if the worker had sent them.
func (m *Manager) failUndeliverable(ctx context.Context, d undeliverable) error {
	follow := m.Tasks.NewFollowUp()
	if err := m.Tasks.StoreReports(ctx, d.session, "", d.reports, follow); err != nil {
		return err
	}
	return follow.Finish(ctx)
}
