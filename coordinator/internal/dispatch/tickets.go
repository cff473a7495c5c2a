package dispatch

import (
	"context"
	"slices"

	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/record"
)

// AddOffers offers the tickets of those of the tasks that are pending. With recheck,
// the record may be out of date, so no cached copy of it is trusted.
func AddOffers(step *throttle.Step, s record.Selection, recheck bool) {
	r := s.Record
	for _, g := range r.GenerationsOf(s.Members & r.In(record.Pending)) {
		index := g.Members.First() // the others have come the same way
		task := &r.Tasks[index]
		step.Offers = append(step.Offers, throttle.Offer{
			Ticket: g.Ticket.String(), Members: throttle.Members(g.Members), Revision: r.Revision,
			Type: r.Spec.Type, Priority: r.Spec.Priority, Order: r.Order(index), Due: g.Due.UTC(), Recheck: recheck,
			Key: lease.KeyDigest(r.Key(index)), Requires: r.Spec.Requires, Env: r.Spec.Env,
			Step: task.Step(), Avoid: avoided(task), ToTheBack: task.Yielded(),
		})
	}
}

// avoided returns the workers that have failed a task. One of them may be broken, and would then
// take all the task's attempts.
func avoided(task *record.Task) (workers [throttle.MaxAvoided]string) {
	n := 0
	for worker := range task.FailedOn() {
		if n < len(workers) && !slices.Contains(workers[:n], worker) {
			workers[n] = worker
			n++
		}
	}
	return workers
}

// AddDrops takes the tasks out of their tickets.
func AddDrops(step *throttle.Step, generations []record.Generation) {
	for _, g := range generations {
		step.Drops = append(step.Drops, throttle.Drop{Ticket: g.Ticket.String(), Members: throttle.Members(g.Members)})
	}
}

// maxRechecks bounds the reads that one step of the sweep causes. A sweep that refills
// the throttle cannot afford to read every record twice.
const maxRechecks = 100

// withdrawStale drops the offered tasks that no longer wait under their tickets.
//
// A drop can reach the throttle before the offer that it is meant to undo, for example
// when one replica cancels a task that another has just admitted. The task would not run,
// but it would count as waiting. So there is one rule: whoever changes a task writes the
// record and then drops the ticket, and whoever offers a ticket then reads the record.
// One of the two always comes second.
func (d *Dispatcher) withdrawStale(ctx context.Context, offers []throttle.Offer) error {
	if len(offers) > maxRechecks && !slices.ContainsFunc(offers, func(o throttle.Offer) bool { return !o.Recheck }) {
		return nil
	}
	tickets, names := make([]record.Ticket, len(offers)), make([]record.Name, len(offers))
	for i, offer := range offers {
		tickets[i], _ = record.ParseTicket(offer.Ticket) // AddOffers made it
		names[i] = tickets[i].Name
	}
	stale := func(i int, r *record.Record) throttle.Members {
		return offers[i].Members &^ throttle.Members(r.Pending(tickets[i]))
	}
	records, err := d.store.ReadCached(ctx, names, func(i int, r *record.Record, cached bool) bool {
		if !cached {
			return !r.OlderThan(tickets[i])
		}
		// The cache learns of cancels, but not of a resume that ends a flow's wait.
		return !offers[i].Recheck && stale(i, r) == 0 && (offers[i].Due.IsZero() || r.Flows() == 0)
	})
	if err != nil {
		return err
	}
	var step throttle.Step
	for i, r := range records {
		if members := stale(i, r); members != 0 {
			step.Drops = append(step.Drops, throttle.Drop{Ticket: offers[i].Ticket, Members: members})
		}
	}
	if len(step.Drops) > 0 {
		_, err = d.Step(ctx, step)
	}
	return err
}
