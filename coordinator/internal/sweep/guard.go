package sweep

import (
	"context"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/loop"
)

const (
	// fullPause is the time between checks while storage is full.
	fullPause = time.Second
	// inspectionDelay is how soon an inspection of the streams follows a sweep. So a system that is in
	// use soon learns of changed limits and settings.
	inspectionDelay = 2 * time.Second
)

// guardStorage closes the intake while storage is full, so that accepted tasks have room to
// finish. It opens the intake again when a tenth of the storage is free.
func (sw *Sweeper) guardStorage(ctx context.Context) error {
	sw.Store.Inspection.Within(inspectionDelay)
	usage, err := sw.Store.Usage(ctx)
	if err != nil {
		return err
	}
	intake, err := sw.Store.IntakeState(ctx)
	if err != nil {
		return err
	}
	open := usage.Used <= usage.Limit/10*9 || intake.Open && usage.Used <= usage.Limit
	if !open {
		sw.alarm.Within(fullPause)
		if err := sw.refuseSubmissions(usage.Full()); err != nil {
			return err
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
		sw.Log.Report(loop.Storage, usage.Full())
	}
	if open && sw.refusals != nil {
		err, sw.refusals = sw.refusals.Unsubscribe(), nil
	}
	return err
}

// refuseSubmissions starts to answer for the closed intake, unless the sweeper does so already.
func (sw *Sweeper) refuseSubmissions(cause *loop.Cause) (err error) {
	if sw.refusals == nil {
		refuse := func(msg *nats.Msg) { sw.refuseSubmission(msg, cause) }
		sw.refusals, err = sw.Endpoint.Conn.QueueSubscribe(sw.Endpoint.Namespace.Submit(), transport.QueueGroup, refuse)
	}
	return err
}

// refuseSubmission answers a publish to the closed intake, with an error in JetStream's format.
func (sw *Sweeper) refuseSubmission(msg *nats.Msg, cause *loop.Cause) {
	if sw.Endpoint.CheckAnswerTo(msg.Reply) != nil && !strings.HasPrefix(msg.Reply, store.InboxPrefix(sw.Endpoint.Namespace)) { // a run request is submitted from the store's inbox
		return
	}
	// The intake may have opened again. Then JetStream answers the publish.
	if intake, err := sw.Store.IntakeState(context.Background()); err != nil || intake.Open {
		return
	}
	transport.Respond(sw.Endpoint, msg.Reply, store.NoStorage(cause.Message), nil)
}
