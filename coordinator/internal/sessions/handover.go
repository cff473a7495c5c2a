package sessions

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/coordinator/internal/tasks"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// receiptDelay is how long a receipt waits to be sent with another step. The delay is harmless:
// only the reaper uses receipts, a whole lease later.
const receiptDelay = 100 * time.Millisecond

// Granted starts to deliver a batch to its worker.
func (m *Manager) Granted(ctx context.Context, epoch uint64, batch throttle.Batch) {
	m.deliveries.Go(func() error {
		m.Log.Report(loop.Delivery, m.deliver(ctx, epoch, batch))
		return nil
	})
}

// Wait returns when all deliveries that were started have ended.
func (m *Manager) Wait() { _ = m.deliveries.Wait() } // they log their own errors

// deliver checks a batch against its records and sends it to the worker.
//
// A delivery takes the lease and then reads the record. A cancel writes the record and then reads
// the leases. So one always sees the other. If a delivery fails, the floor in the worker's
// heartbeat returns the batch to the queue.
func (m *Manager) deliver(ctx context.Context, epoch uint64, batch throttle.Batch) error {
	tickets, records, err := m.readGrants(ctx, batch.Grants)
	if err != nil {
		return err
	}
	runnable := make([]record.Selection, len(records))
	var stale throttle.Step
	count := 0
	statuses := m.Events.NewBatch()
	for i, grant := range batch.Grants {
		granted := record.Members(grant.Members)
		runnable[i] = records[i].Select(granted & records[i].Pending(tickets[i]))
		count += runnable[i].Members.Len()
		if rest := granted &^ runnable[i].Members; rest != 0 {
			stale.Releases = append(stale.Releases, throttle.Release{
				Session: batch.Session, Ticket: grant.Ticket, Stamp: batch.Stamp, Members: throttle.Members(rest),
			})
		}
		if !batch.Standby {
			statuses.Announce(ctx, runnable[i], lease.RunningIn(lease.AttemptOf(batch.Worker, batch.Stamp)))
		}
	}
	if len(stale.Releases) > 0 {
		m.Dispatcher.Defer(stale, 0)
	}
	statuses.Flush() // before the batch, so that "running" cannot overtake the outcome

	delivery := delivery{Manager: m, session: batch.Session, push: protocol.Push{
		Epoch: epoch, Stamp: int64(batch.Stamp), Standby: batch.Standby, Tasks: make([]protocol.Task, 0, count),
	}}
	for i, s := range runnable {
		err = errors.Join(err, delivery.addAll(ctx, s, batch.Grants[i].Ticket, batch.Stamp))
	}
	delivery.send()
	if len(delivery.failures) > 0 {
		select {
		case m.undeliverable <- undeliverable{batch.Session, delivery.failures}: // storing the failures here could block on another delivery
		default:
		}
	}
	return errors.Join(err, delivery.err)
}

// addAll adds the selected tasks to the delivery. Those that need a lost blob fail.
func (d *delivery) addAll(ctx context.Context, s record.Selection, ticket string, stamp throttle.Stamp) error {
	fail := func(index int, cause *schema.Error) {
		l := lease.On(s.Record, ticket, index, stamp)
		l.Ticket, _ = record.ParseTicket(ticket)
		d.failures = append(d.failures, tasks.Report{Token: l, Outcome: &protocol.Outcome{Error: cause, Permanent: true}})
	}
	err := d.Store.Visit(ctx, s.Record, s.Members, record.ArgsPart, func(r *record.Record, index int) {
		earlier := d.err
		d.err = nil
		d.add(ctx, r, lease.On(r, ticket, index, stamp))
		if d.Store.Damaged(ctx, s.Record, d.err) {
			fail(index, schema.Errorf(schema.CodeNotFound, "a stored value that the task needs is missing from JetStream"))
			d.err = nil
		}
		d.err = errors.Join(earlier, d.err)
	})
	lost, ok := errors.AsType[*store.LostError](err)
	if !ok {
		return err
	}
	for index := range lost.Members.Indexes() {
		fail(index, lost.Cause)
	}
	return nil
}

// readGrants returns the record of each grant, or nil where there is none. A cached record is
// enough to run a task. Only a read from JetStream can decide that a task must not run.
func (m *Manager) readGrants(ctx context.Context, grants []throttle.Grant) ([]record.Ticket, []*record.Record, error) {
	tickets := make([]record.Ticket, len(grants))
	names := make([]record.Name, len(grants))
	for i, grant := range grants {
		var ok bool
		if tickets[i], ok = record.ParseTicket(grant.Ticket); !ok {
			return nil, nil, fmt.Errorf("the throttle granted the ill-formed ticket %q", grant.Ticket)
		}
		names[i] = tickets[i].Name
	}
	records, err := m.Store.ReadCached(ctx, names, func(i int, r *record.Record, cached bool) bool {
		if !cached {
			return !r.OlderThan(tickets[i])
		}
		return !grants[i].Recheck && record.Members(grants[i].Members)&^r.Pending(tickets[i]) == 0
	})
	return tickets, records, err
}

// partSuffix ends the receipt subject of a message that is not the whole batch.
const partSuffix = "-part"

// noteReceipt handles a worker's receipt for a batch, or the NATS server's notice that no worker
// was listening.
func (m *Manager) noteReceipt(msg *nats.Msg) {
	session, stampText, _ := strings.Cut(strings.TrimPrefix(msg.Subject, m.Endpoint.OwnSubject("receipt.")), ".")
	stampText, part := strings.CutSuffix(stampText, partSuffix)
	stamp, err := strconv.ParseUint(stampText, 36, 52)
	batch := []throttle.BatchID{{Session: session, Stamp: throttle.Stamp(stamp)}}
	switch {
	case err != nil:
	case msg.Header.Get("Status") != "503":
		m.Dispatcher.Defer(throttle.Step{Receipts: batch}, receiptDelay)
	case !part: // another part may have arrived
		m.Dispatcher.Defer(throttle.Step{Bounces: batch}, 0)
	}
}
