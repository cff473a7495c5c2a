package dispatch

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/limits"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/schema"
)

const controlKey = "all"

// control is the stored document that all replicas of a namespace share.
type control struct {
	// Epoch rises each time the throttle is rebuilt.
	Epoch uint64 `json:"epoch"`
	// RebuildTo is the revision that the sweep must reach before the rebuilt throttle knows every
	// task.
	RebuildTo uint64 `json:"rebuild_to"`
	limits.Settings
	// Replicas lists the replicas that were running when the last one started, newest first.
	Replicas []string `json:"replicas"`
}

func throttleLimits(doc store.Document[control]) throttle.Limits {
	return doc.Value.ForThrottle(doc.Revision)
}

func (d *Dispatcher) readControl(ctx context.Context) (store.Document[control], error) {
	sent := time.Now()
	doc, err := d.controls.Get(ctx, controlKey)
	if err == nil {
		d.raiseEpoch(doc.Value.Epoch)
		d.noteLimits(doc, sent)
		d.remember(doc)
	}
	return doc, err
}

func (d *Dispatcher) raiseEpoch(epoch uint64) {
	for known := d.epoch.Load(); known < epoch && !d.epoch.CompareAndSwap(known, epoch); {
		known = d.epoch.Load()
	}
}

// Enroll adds this replica and its default limits to the control document. It fails if a running
// replica uses another throttle. If two replicas start at once, the one that writes second has
// seen the first, and checks it.
func (d *Dispatcher) Enroll(ctx context.Context, defaults schema.LimitsRequest) error {
	if err := d.endpoint.Listen(d.endpoint.OwnSubject("peer"), d.answerPeer); err != nil {
		return err
	}
	if err := d.endpoint.Listen(d.limitsSubject(), d.rereadControl); err != nil {
		return err
	}
	var refusal error
	_, err := d.controls.Update(ctx, controlKey, func(doc *store.Document[control]) bool {
		replicas := []string{d.endpoint.ID}
		for _, id := range doc.Value.Replicas {
			if err := d.askPeer(ctx, id); errors.Is(err, errOtherThrottle) {
				refusal = err
				return false
			} else if !errors.Is(err, nats.ErrNoResponders) {
				replicas = append(replicas, id)
			}
		}
		doc.Value.Replicas = replicas
		doc.Value.Defaults = defaults
		return true
	})
	if refusal != nil {
		return fmt.Errorf("namespace %q: %w", d.endpoint.Namespace, refusal)
	}
	return err
}

// yieldToNewest returns an error if the newest replica uses another throttle. That can happen if it started
// while this replica was cut off. Without the check, the two would keep ending each other's epochs.
func (d *Dispatcher) yieldToNewest(ctx context.Context) error {
	doc, err := d.readControl(ctx)
	if replicas := doc.Value.Replicas; len(replicas) > 0 && replicas[0] != d.endpoint.ID && errors.Is(d.askPeer(ctx, replicas[0]), errOtherThrottle) {
		return errOtherThrottle
	}
	return err
}

var errOtherThrottle = errors.New("another coordinator is running and does not share this one's throttle, " +
	"so together they would break the limits; give all coordinators the same Redis, or choose another namespace")

const peerTimeout = 2 * time.Second

// askPeer checks that replica id shares this throttle: it takes a lock, and asks whether id sees that lock.
func (d *Dispatcher) askPeer(ctx context.Context, id string) error {
	ctx, cancel := context.WithTimeout(ctx, peerTimeout)
	defer cancel()
	for range 2 { // Redis may have been emptied at just that moment
		if _, err := d.throttle.TryLock(ctx, "peer:"+d.endpoint.ID, d.endpoint.ID, 2*peerTimeout); err != nil {
			return err
		}
		seen, err := d.endpoint.Conn.RequestMsgWithContext(ctx, d.peerMessage(d.endpoint.ReplicaSubject(id, "peer"), d.endpoint.ID))
		if err != nil || string(seen.Data) == d.endpoint.ID {
			return err
		}
	}
	return errOtherThrottle
}

// answerPeer answers askPeer. A replica that knows only an older format shares no throttle with this
// one. If it was cut off while the format rose, that answer keeps it from rebuilding the throttle.
func (d *Dispatcher) answerPeer(msg *nats.Msg) {
	ctx, cancel := context.WithTimeout(context.Background(), peerTimeout)
	defer cancel()
	owner, err := d.throttle.LockOwner(ctx, "peer:"+string(msg.Data))
	if msg.Header.Get(formatHeader) == "" && d.store.Format() > 1 {
		owner = ""
	}
	if err == nil {
		err = msg.RespondMsg(d.peerMessage(msg.Reply, owner))
	}
	d.log.Trouble("cannot answer a starting coordinator", err)
}
