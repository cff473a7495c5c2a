package coordinator

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/schema"
)

const controlKey = "all"

// control is the document by which the replicas of a namespace agree.
type control struct {
	// Epoch rises each time the throttle is rebuilt.
	Epoch uint64 `json:"epoch"`
	// RebuildTo is the revision up to which the sweep must get before the rebuilt
	// throttle knows every task.
	RebuildTo uint64 `json:"rebuild_to"`
	// Defaults are the limits of the replica that started last. Live holds what
	// requests have set, which wins.
	Defaults schema.LimitsRequest `json:"defaults"`
	Live     schema.LimitsRequest `json:"live"`
	// Replicas lists the replicas that lived when the last one started, newest first.
	Replicas []string `json:"replicas"`
}

func (c *Coordinator) readControl(ctx context.Context) (store.Document[control], error) {
	sent := time.Now()
	doc, err := c.controls.Get(ctx, controlKey)
	if err == nil {
		c.raiseEpoch(doc.Value.Epoch)
		c.noteLimits(doc, sent)
	}
	return doc, err
}

func (c *Coordinator) raiseEpoch(epoch uint64) {
	for known := c.epoch.Load(); known < epoch && !c.epoch.CompareAndSwap(known, epoch); {
		known = c.epoch.Load()
	}
}

// enroll adds this replica and its limits to the control document, provided that
// it shares its throttle with the others. Of two that start at once, the one
// whose write comes second has seen the first.
func (c *Coordinator) enroll(ctx context.Context) error {
	var refusal error
	_, err := c.controls.Update(ctx, controlKey, func(doc *store.Document[control]) bool {
		replicas := []string{c.id}
		for _, id := range doc.Value.Replicas {
			if err := c.askPeer(ctx, id); errors.Is(err, errApart) {
				refusal = err
				return false
			} else if !errors.Is(err, nats.ErrNoResponders) {
				replicas = append(replicas, id)
			}
		}
		doc.Value.Replicas = replicas
		doc.Value.Defaults = c.cfg.limits()
		return true
	})
	if refusal != nil {
		return fmt.Errorf("namespace %q: %w", c.cfg.Namespace, refusal)
	}
	return err
}

// yieldToNewest stops a replica that was cut off while another started with a
// different throttle. The two would keep ending each other's epochs.
func (c *Coordinator) yieldToNewest(ctx context.Context) error {
	doc, err := c.readControl(ctx)
	if replicas := doc.Value.Replicas; len(replicas) > 0 && replicas[0] != c.id && errors.Is(c.askPeer(ctx, replicas[0]), errApart) {
		return errApart
	}
	return err
}

var errApart = errors.New("another coordinator is running and does not share this one's throttle, " +
	"so together they would break the limits; give all coordinators the same Redis, or choose another namespace")

const peerPatience = 2 * time.Second

// askPeer leaves a claim in the throttle, and asks a replica whether it sees it.
func (c *Coordinator) askPeer(ctx context.Context, id string) error {
	ctx, cancel := context.WithTimeout(ctx, peerPatience)
	defer cancel()
	for range 2 { // Redis may have been emptied at just that moment
		if _, err := c.throttle.TryLock(ctx, "peer:"+c.id, c.id, 2*peerPatience); err != nil {
			return err
		}
		seen, err := c.nc.RequestWithContext(ctx, c.replicaSubject(id, "peer"), []byte(c.id))
		if err != nil || string(seen.Data) == c.id {
			return err
		}
	}
	return errApart
}

func (c *Coordinator) answerPeer(msg *nats.Msg) {
	ctx, cancel := context.WithTimeout(context.Background(), peerPatience)
	defer cancel()
	owner, err := c.throttle.LockOwner(ctx, "peer:"+string(msg.Data))
	if err == nil {
		err = msg.Respond([]byte(owner))
	}
	c.log.trouble("cannot answer a starting coordinator", err)
}
