package dispatch

import (
	"context"
	"errors"
	"reflect"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/schema"
)

var errStorageLost = errors.New("JetStream has lost data that the throttle was built from")

// Reconcile starts a new epoch if JetStream has lost what the throttle was built from. That is so if
// the caller says that data is lost, if the control document is gone, or if the throttle's epoch is
// ahead of the stored one. A lost control document is first written again from memory.
func (d *Dispatcher) Reconcile(ctx context.Context, lost bool) error {
	epoch, available := d.Epoch(), d.Available()
	doc, err := d.readControl(ctx)
	if err != nil {
		return err
	}
	if !lost && doc.Value.enrolled() {
		if available && doc.Value.Epoch < epoch {
			d.EndEpoch(epoch, errStorageLost)
		}
		return nil
	}
	if !lost {
		d.log.Error("the meta stream was purged. Lost: all schedules, and the sessions of workers, whose running tasks start again")
	}
	doc, err = d.controls.Update(ctx, controlKey, func(doc *store.Document[control]) bool {
		remembered := d.remembered.Load()
		return remembered != nil && doc.Value.recall(remembered.Value, d.endpoint.ID)
	})
	if err != nil {
		return err
	}
	// Revisions may have started again, so the copies with higher ones must go.
	d.remembered.Store(&doc)
	d.knownLimits.Store(nil)
	d.EndEpoch(d.Epoch(), errStorageLost)
	return nil
}

// enrolled is false for a document that is missing, or that was written after the real one was lost.
func (c *control) enrolled() bool { return len(c.Replicas) > 0 }

// remember keeps the newest control document that is whole.
func (d *Dispatcher) remember(doc store.Document[control]) {
	for known := d.remembered.Load(); doc.Value.enrolled() && (known == nil || known.Revision < doc.Revision); known = d.remembered.Load() {
		d.remembered.CompareAndSwap(known, new(doc))
	}
}

// recall fills in what the document has lost, from the copy that a replica remembers. It reports
// whether that changed anything.
func (c *control) recall(remembered control, replica string) (changed bool) {
	if !c.enrolled() {
		c.Defaults, c.Replicas, changed = remembered.Defaults, slices.Clone(remembered.Replicas), true
	}
	// A replica that has started since the loss knows nothing of the others, or of the limits that were set.
	if !slices.Contains(c.Replicas, replica) {
		c.Replicas, changed = append(c.Replicas, replica), true
	}
	if changed && reflect.DeepEqual(c.Live, schema.LimitsRequest{}) {
		c.Live = remembered.Live
	}
	return changed
}

// limitsSubject is where a change of the limits is announced. Every replica then reads them, so
// that any of them can write them again after a loss.
func (d *Dispatcher) limitsSubject() string { return d.endpoint.ReplicaSubject("all", "limits") }

// announce tells the other replicas of a document that this one had not seen.
func (d *Dispatcher) announce(doc store.Document[control]) {
	if known := d.remembered.Load(); known == nil || known.Revision < doc.Revision {
		d.remember(doc)
		_ = d.endpoint.Conn.Publish(d.limitsSubject(), nil) // their next inspection reads it too
	}
}

func (d *Dispatcher) rereadControl(*nats.Msg) {
	ctx, cancel := context.WithTimeout(context.Background(), peerTimeout)
	defer cancel()
	_, _ = d.readControl(ctx) // the next inspection reads it too
}
