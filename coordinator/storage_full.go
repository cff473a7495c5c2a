package coordinator

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker/store"
)

const (
	// fullPause spaces the looks at storage that is full.
	fullPause = time.Second
	// codeStorageFull is JetStream's own code for a lack of storage.
	codeStorageFull jetstream.ErrorCode = 10047
)

// guardStorage closes the intake while storage is full, so that accepted tasks
// have room to finish. It opens again with a tenth to spare.
func (c *Coordinator) guardStorage(ctx context.Context) error {
	used, err := c.store.Bytes(ctx)
	if err != nil {
		return err
	}
	intake, err := c.store.IntakeState(ctx)
	if err != nil {
		return err
	}
	limit := c.cfg.Storage.MaxBytes
	open := used <= limit/10*9 || intake.Open && used <= limit
	if !open {
		c.sweepAlarm.within(fullPause)
		if c.refusals == nil {
			if c.refusals, err = c.nc.QueueSubscribe(c.cfg.Namespace.Submit(), queueGroup, c.refuseSubmission); err != nil {
				return err
			}
		}
	}
	if open != intake.Open {
		if err := c.store.SetIntakeOpen(ctx, open); err != nil {
			return err
		}
		if open {
			c.log.Info("storage has room again", "bytes", used, "limit", limit)
		} else {
			c.log.Error("storage is full, so new tasks are refused", "bytes", used, "limit", limit)
		}
	}
	if open && c.refusals != nil {
		err, c.refusals = c.refusals.Unsubscribe(), nil
	}
	return err
}

// refuseSubmission answers a publish in JetStream's place, and in its words.
func (c *Coordinator) refuseSubmission(msg *nats.Msg) {
	if c.checkAnswerTo(msg.Reply) != nil && !strings.HasPrefix(msg.Reply, store.InboxPrefix(c.cfg.Namespace)) { // as for a run request
		return
	}
	// If the intake is open, as it may be by now, JetStream answers itself.
	if intake, err := c.store.IntakeState(context.Background()); err != nil || intake.Open {
		return
	}
	type refusal struct {
		Error jetstream.APIError `json:"error"`
	}
	respond(c, msg.Reply, refusal{jetstream.APIError{Code: 503, ErrorCode: codeStorageFull, Description: fmt.Sprintf(
		"storage is full: it is limited to %d bytes; let tasks finish, keep fewer finished ones, or raise the limit", c.cfg.Storage.MaxBytes,
	)}}, nil)
}
