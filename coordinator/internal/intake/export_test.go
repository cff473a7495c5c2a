package intake

import (
	"context"
	"slices"

	"github.com/taskweir/taskweir/broker/store"
)

// A Delivery is some messages in the hands of a replica, which a test moves on step by step.
type Delivery struct {
	in    *Intake
	chunk []admission
}

// Deliver gives a replica messages that fit in one chunk.
func (in *Intake) Deliver(envelopes ...store.Envelope) *Delivery {
	d := &Delivery{in: new(*in)}
	d.in.view = intakeView{elsewhere: map[string][]uint64{}}
	d.in.view.begin(envelopes)
	for chunk := range d.in.chunks(envelopes...) {
		d.chunk = slices.Clone(chunk)
	}
	return d
}

// ClaimSome writes the records of the ids that pick accepts, and stops before the packs.
func (d *Delivery) ClaimSome(ctx context.Context, pick func(id string) bool) error {
	all, err := d.in.earlierSubmissions(ctx, d.chunk)
	if err != nil {
		return err
	}
	for i := range d.chunk {
		all = append(all, &d.chunk[i])
	}
	all = slices.DeleteFunc(all, func(a *admission) bool { return !pick(a.ID) })
	return d.in.create(ctx, func(c *creation) error { return c.claim(ctx, all) })
}

// WritePacks goes on after a ClaimSome of all ids, and does not look at the ids again.
func (d *Delivery) WritePacks(ctx context.Context) error {
	return d.in.create(ctx, func(c *creation) error {
		_, err := c.admitPacks(ctx, d.chunk)
		return err
	})
}

// Admit does all that comes before the ack.
func (d *Delivery) Admit(ctx context.Context) error { return d.in.admit(ctx, d.chunk) }
