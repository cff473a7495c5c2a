package coordinator

import (
	"context"

	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/record"
)

// A whereabouts returns the attempt that a task is in, or zero if it is not running.
type whereabouts func(r *record.Record, index int) record.Attempt

func nowhere(*record.Record, int) record.Attempt { return record.Attempt{} }

func inAttempt(attempt record.Attempt) whereabouts {
	return func(*record.Record, int) record.Attempt { return attempt }
}

// attemptOf returns the attempt that a batch started.
func attemptOf(worker string, stamp throttle.Stamp) record.Attempt {
	return record.Attempt{Worker: worker, Started: record.Time(stamp)}
}

// holders maps tickets to the leases on them.
type holders map[record.Ticket][]throttle.Lease

// inspect asks the throttle who holds the selected tasks. While it is away,
// nobody seems to.
func (c *Coordinator) inspect(ctx context.Context, selections ...selection) holders {
	var tickets []record.Ticket
	var texts []string
	for _, s := range selections {
		for _, turn := range s.record.GenerationsOf(s.members) {
			tickets, texts = append(tickets, turn.Ticket), append(texts, turn.Ticket.String())
		}
	}
	if len(tickets) == 0 {
		return nil
	}
	found := holders{}
	_ = c.consult(ctx, func(ctx context.Context) error { // a failure is dealt with by impair
		leases, err := c.throttle.Inspect(ctx, texts)
		for i := range leases {
			if len(leases[i]) > 0 {
				found[tickets[i]] = leases[i]
			}
		}
		return err
	})
	return found
}

// attempt is a [whereabouts].
func (h holders) attempt(r *record.Record, index int) record.Attempt {
	if len(h) == 0 {
		return record.Attempt{}
	}
	for _, held := range h[record.Ticket{Name: r.Name(), Message: r.Origin.Message, Generation: r.Tasks[index].Generation}] {
		if record.Members(held.Members).Has(index) {
			return attemptOf(held.Worker, held.Stamp)
		}
	}
	return record.Attempt{}
}
