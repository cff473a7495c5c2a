package coordinator

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
)

// receiptDelay is how long a receipt waits for a step to ride along with. It
// matters only to the reaper, a lease later.
const receiptDelay = 100 * time.Millisecond

// handOver checks a batch against its records and sends it to the worker.
//
// The lease is taken before the record is read, and a cancel writes the record
// before it reads the leases, so one always sees the other. If this fails, the
// worker's floor returns the batch.
func (c *Coordinator) handOver(ctx context.Context, epoch uint64, batch throttle.Batch) error {
	tickets, records, err := c.recallGrants(ctx, batch.Grants)
	if err != nil {
		return err
	}
	runnable := make([]selection, len(records))
	var stale throttle.Step
	tasks := 0
	events := c.newEventBatch()
	for i, grant := range batch.Grants {
		granted := record.Members(grant.Members)
		runnable[i] = selection{records[i], granted & records[i].Pending(tickets[i])}
		tasks += runnable[i].members.Len()
		if rest := granted &^ runnable[i].members; rest != 0 {
			stale.Releases = append(stale.Releases, throttle.Release{
				Session: batch.Session, Ticket: grant.Ticket, Stamp: batch.Stamp, Members: throttle.Members(rest),
			})
		}
		events.announce(ctx, runnable[i], inAttempt(attemptOf(batch.Worker, batch.Stamp)))
	}
	if len(stale.Releases) > 0 {
		c.owe(stale, 0)
	}
	events.flush() // before the batch, so that "running" cannot overtake the outcome

	shipment := shipment{Coordinator: c, session: batch.Session, push: protocol.Push{
		Epoch: epoch, Stamp: int64(batch.Stamp), Tasks: make([]protocol.Task, 0, tasks),
	}}
	for i, s := range runnable {
		err = errors.Join(err, c.store.Visit(ctx, s.record, s.members, record.ArgsPart, func(r *record.Record, index int) {
			shipment.add(ctx, r, leaseOn(r, batch.Grants[i].Ticket, index, batch.Stamp))
		}))
	}
	shipment.send()
	if len(shipment.failures) > 0 {
		select {
		case c.doomed <- doomed{batch.Session, shipment.failures}: // storing them here could wait for a hand-over
		default:
		}
	}
	return errors.Join(err, shipment.err)
}

// recallGrants returns the record of each grant, or nil where there is none. The
// cache may say that tasks should run, but only JetStream that they should not.
func (c *Coordinator) recallGrants(ctx context.Context, grants []throttle.Grant) ([]record.Ticket, []*record.Record, error) {
	tickets := make([]record.Ticket, len(grants))
	names := make([]record.Name, len(grants))
	for i, grant := range grants {
		var ok bool
		if tickets[i], ok = record.ParseTicket(grant.Ticket); !ok {
			return nil, nil, fmt.Errorf("the throttle granted the ill-formed ticket %q", grant.Ticket)
		}
		names[i] = tickets[i].Name
	}
	runs := func(i int, r *record.Record) bool {
		return record.Members(grants[i].Members)&^r.Pending(tickets[i]) == 0
	}
	records, err := c.store.ReadCached(ctx, names, func(i int, cached *record.Record) bool { return !grants[i].Recheck && runs(i, cached) })
	if err != nil {
		return nil, nil, err
	}
	for i, r := range records {
		if r.OlderThan(tickets[i]) { // dropping a ticket is for good
			records, err = c.store.ReadLinearizable(ctx, names)
			break
		}
	}
	return tickets, records, err
}

// partMark ends the receipt subject of a message that is not the whole batch.
const partMark = "-part"

// noteReceipt takes a worker's answer to a batch, or the server's word that
// nobody listened.
func (c *Coordinator) noteReceipt(msg *nats.Msg) {
	session, stampText, _ := strings.Cut(strings.TrimPrefix(msg.Subject, c.ownSubject("receipt.")), ".")
	stampText, part := strings.CutSuffix(stampText, partMark)
	stamp, err := strconv.ParseUint(stampText, 36, 52)
	batch := []throttle.BatchID{{Session: session, Stamp: throttle.Stamp(stamp)}}
	switch {
	case err != nil:
	case msg.Header.Get("Status") != "503":
		c.owe(throttle.Step{Receipts: batch}, receiptDelay)
	case !part: // another part may have arrived
		c.owe(throttle.Step{Bounces: batch}, 0)
	}
}
