package sweep

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/loop"
)

// fullPause is the time between checks while storage is full.
const fullPause = time.Second

// guardStorage closes the intake while storage is full, so that accepted tasks have room to
// finish. It opens the intake again when a tenth of the storage is free.
func (sw *Sweeper) guardStorage(ctx context.Context) error {
	used, err := sw.Store.Bytes(ctx)
	if err != nil {
		return err
	}
	intake, err := sw.Store.IntakeState(ctx)
	if err != nil {
		return err
	}
	limit := sw.Storage.MaxBytes
	open := used <= limit/10*9 || intake.Open && used <= limit
	if !open {
		sw.alarm.Within(fullPause)
		if sw.refusals == nil {
			if sw.refusals, err = sw.Endpoint.Conn.QueueSubscribe(sw.Endpoint.Namespace.Submit(), transport.QueueGroup, sw.refuseSubmission); err != nil {
				return err
			}
		}
	}
	if open != intake.Open {
		if err := sw.Store.SetIntakeOpen(ctx, open); err != nil {
			return err
		}
	}
	if open {
		sw.Log.Report(loop.Storage, nil)
	} else {
		sw.Log.Report(loop.Storage, sw.full())
	}
	if open && sw.refusals != nil {
		err, sw.refusals = sw.refusals.Unsubscribe(), nil
	}
	return err
}

// refuseSubmission answers a publish to the closed intake, with an error in JetStream's format.
func (sw *Sweeper) refuseSubmission(msg *nats.Msg) {
	if sw.Endpoint.CheckAnswerTo(msg.Reply) != nil && !strings.HasPrefix(msg.Reply, store.InboxPrefix(sw.Endpoint.Namespace)) { // a run request is submitted from the store's inbox
		return
	}
	// The intake may have opened again. Then JetStream answers the publish.
	if intake, err := sw.Store.IntakeState(context.Background()); err != nil || intake.Open {
		return
	}
	transport.Respond(sw.Endpoint, msg.Reply, store.NoStorage(sw.full().Message), nil)
}

func (sw *Sweeper) full() *loop.Cause {
	return &loop.Cause{Code: "storage_full", Message: fmt.Sprintf(
		"storage is full: it is limited to %d bytes; let tasks finish, keep fewer finished ones, or raise the limit", sw.Storage.MaxBytes,
	)}
}
