package dispatch

import (
	"context"
	"errors"
	"time"

	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// Holders returns the leases on the selected tasks. It finds none while the throttle is unavailable.
func (d *Dispatcher) Holders(ctx context.Context, selections ...record.Selection) lease.Holders {
	var tickets []record.Ticket
	var texts []string
	for _, s := range selections {
		for _, g := range s.Record.GenerationsOf(s.Members) {
			tickets, texts = append(tickets, g.Ticket), append(texts, g.Ticket.String())
		}
	}
	if len(tickets) == 0 {
		return nil
	}
	found := lease.Holders{}
	leases, _ := call(ctx, d, func(ctx context.Context) ([][]throttle.Lease, error) { return d.throttle.Inspect(ctx, texts) })
	for i := range leases {
		if len(leases[i]) > 0 {
			found[tickets[i]] = leases[i]
		}
	}
	return found
}

// Leases returns the leases of a session.
func (d *Dispatcher) Leases(ctx context.Context, session string) ([]throttle.Lease, error) {
	return call(ctx, d, func(ctx context.Context) ([]throttle.Lease, error) { return d.throttle.Leases(ctx, session) })
}

// Explain returns the reason why the queued tasks of a ticket are not running.
func (d *Dispatcher) Explain(ctx context.Context, ticket record.Ticket) schema.ReasonCode {
	code, err := call(ctx, d, func(ctx context.Context) (schema.ReasonCode, error) { return d.throttle.Explain(ctx, ticket.String()) })
	if err != nil {
		return schema.ReasonRecovering
	}
	return code
}

// StatsSoFar returns the throttle's counts, which are too low during a rebuild.
func (d *Dispatcher) StatsSoFar(ctx context.Context) (throttle.Stats, error) {
	return call(ctx, d, d.throttle.Stats)
}

// statsTimeout is how long Stats waits for a rebuild.
const statsTimeout = 2 * time.Second

// Stats returns the throttle's counts. During a rebuild, it waits until the throttle knows every task.
func (d *Dispatcher) Stats(ctx context.Context) (stats throttle.Stats, err error) {
	ctx, cancel := context.WithTimeout(ctx, statsTimeout)
	defer cancel()
	err = d.shutdown.Poll(ctx, func() (bool, error) {
		doc, err := d.readControl(ctx)
		if err != nil {
			return false, err
		}
		stats, err = d.StatsSoFar(ctx)
		return err == nil && stats.Epoch == doc.Value.Epoch && stats.Watermark >= doc.Value.RebuildTo, nil
	})
	if errors.Is(err, context.DeadlineExceeded) {
		err = ErrUnavailable
	}
	return stats, err
}

// lockTTL is how long a lock stays taken after its replica has died.
const lockTTL = 3 * time.Second

// TryLock takes or renews the named lock. Locks keep two replicas from doing the same work.
func (d *Dispatcher) TryLock(ctx context.Context, name string) (bool, error) {
	return call(ctx, d, func(ctx context.Context) (bool, error) { return d.lock(ctx, name, lockTTL) })
}

// Unlock gives up the named lock. If that fails, the lock expires.
func (d *Dispatcher) Unlock(ctx context.Context, name string) {
	_, _ = d.lock(context.WithoutCancel(ctx), name, 0)
}

func (d *Dispatcher) lock(ctx context.Context, name string, ttl time.Duration) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, d.timeout)
	defer cancel()
	return d.throttle.TryLock(ctx, name, d.endpoint.ID, ttl)
}
