package coordinator

import (
	"context"
	"errors"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// runReaper ends the sessions of workers that have gone silent. The throttle
// reports a session until it is removed, so a failure here is tried again. It also
// stores the failures of hand-overs, which must not wait for a write themselves.
func (c *Coordinator) runReaper(ctx context.Context) {
	for {
		select {
		case expired := <-c.expired:
			c.log.trouble("cannot end a silent worker's session", c.reap(ctx, expired))
		case d := <-c.doomed:
			c.log.trouble("cannot fail tasks that cannot be handed over", c.failDoomed(ctx, d))
		case <-ctx.Done():
			return
		}
	}
}

// reap ends those of the sessions that the roster agrees have expired. The
// others were renewed while the throttle could not be told.
func (c *Coordinator) reap(ctx context.Context, expired []string) error {
	docs, err := c.roster.List(ctx)
	if err != nil {
		return err
	}
	for _, id := range expired {
		if !listed(docs, id) { // it has left the roster, but not yet the throttle
			err = errors.Join(err, c.endSession(ctx, store.Document[session]{Key: id}))
		}
	}
	var renewed throttle.Step
	for _, doc := range docs {
		left, reported := c.leaseLeft(doc), slices.Contains(expired, doc.Key)
		// The throttle does not report a session that it never knew, or has removed.
		forgotten := doc.Value.Ended || left < -doc.Value.Lease
		if reported && left > 0 {
			renewed.Extensions = append(renewed.Extensions, throttle.Extension{Session: doc.Key, For: left})
		} else if reported || forgotten {
			err = errors.Join(err, c.endSession(ctx, doc))
		}
	}
	_, stepErr := c.stepThrottle(ctx, renewed)
	return errors.Join(err, stepErr)
}

// endSession fails the attempts of the batches that arrived, and returns the rest.
func (c *Coordinator) endSession(ctx context.Context, doc store.Document[session]) error {
	if doc.Revision != 0 && !doc.Value.Ended {
		doc.Value.Ended = true
		if err := c.roster.Put(ctx, &doc); errors.Is(err, store.ErrConflict) {
			return nil // a heartbeat came after all
		} else if err != nil {
			return err
		}
	}
	var leases []throttle.Lease
	if err := c.consult(ctx, func(ctx context.Context) (err error) {
		leases, err = c.throttle.Leases(ctx, doc.Key)
		return err
	}); err != nil {
		return err
	}
	follow := c.newFollowUp()
	if lost := lostAttempts(leases); len(lost) > 0 {
		if err := c.storeReports(ctx, doc.Key, leases[0].Worker, lost, follow); err != nil {
			return err
		}
		c.meter.countLostLeases(len(lost))
		c.log.Warn("a worker's lease ran out", "worker", leases[0].Worker, "tasks", len(lost))
	}
	follow.step.Removals = []string{doc.Key}
	if follow.run(ctx); follow.stepErr != nil {
		return follow.stepErr
	}
	return c.roster.Delete(ctx, doc)
}

func lostAttempts(leases []throttle.Lease) (reports []report) {
	for _, held := range leases {
		ticket, ok := record.ParseTicket(held.Ticket)
		if !ok || !held.Arrived {
			continue
		}
		outcome := &protocol.Outcome{Error: schema.Errorf(schema.CodeWorkerLost, "worker %q went silent, and its lease ran out", held.Worker)}
		for index := range record.Members(held.Members).Indexes() {
			l := lease{ticket: ticket, ticketText: held.Ticket, index: index, stamp: held.Stamp}
			reports = append(reports, report{lease: l, outcome: outcome})
		}
	}
	return reports
}

// A doomed batch has tasks that cannot be handed over, and their failures.
type doomed struct {
	session string
	reports []report
}

// failDoomed stores the failures as if the worker had sent them.
func (c *Coordinator) failDoomed(ctx context.Context, d doomed) error {
	follow := c.newFollowUp()
	if err := c.storeReports(ctx, d.session, "", d.reports, follow); err != nil {
		return err
	}
	return follow.finish(ctx)
}
