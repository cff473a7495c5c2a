// Package intake turns submissions into records. It reads and checks them, decides
// between duplicates, stores similar tasks together, and enforces the backlog limits.
// It needs no change for a new field, which schema decodes and record stores.
package intake

import (
	"context"
	"encoding/json"
	"errors"
	"iter"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/dispatch"
	"github.com/taskweir/taskweir/coordinator/internal/events"
	"github.com/taskweir/taskweir/coordinator/internal/tasks"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/schema"
)

// retryPause is the time between tries while JetStream fails.
const retryPause = 200 * time.Millisecond

// An Intake admits the submissions that JetStream gives to one replica.
type Intake struct {
	Store      *store.Store
	Dispatcher *dispatch.Dispatcher
	Tasks      *tasks.Writer
	Events     *events.Publisher
	Replies    transport.ReplyPolicy
	Log        *loop.Logger
	Shutdown   loop.Shutdown

	view  intakeView
	pacer pacer
}

// Run admits submissions until ctx ends. A message is acked once its
// records are stored; until then, any replica may be given it again.
func (in *Intake) Run(ctx context.Context) error {
	for ctx.Err() == nil {
		in.view = intakeView{elsewhere: map[string][]uint64{}} // other replicas may now have the messages that this one gave back
		in.Log.Report(loop.Intake, in.Store.ConsumeIntake(ctx, in.admitMessages))
		loop.Sleep(ctx, retryPause)
	}
	return nil
}

// admitMessages stores all that the messages ask for. It reports false only if ctx ended first.
func (in *Intake) admitMessages(ctx context.Context, envelopes []store.Envelope) bool {
	in.Log.Report(loop.Intake, nil)
	in.view.begin(envelopes)
	for chunk := range in.chunks(envelopes...) {
		in.pacer.wait(ctx, in.Tasks)
		in.pacer.admitted(chunk, in.Tasks)
		// Shutdown does not interrupt a chunk, so that its tickets are still offered.
		for ctx.Err() == nil {
			err := in.admit(context.WithoutCancel(ctx), chunk)
			in.Log.Report(loop.Admission, err)
			if err == nil {
				break
			}
			loop.Sleep(ctx, retryPause)
		}
		if ctx.Err() != nil {
			return false
		}
	}
	return true
}

// chunks yields the submissions of the messages, some hundreds at a time, with their placements.
func (in *Intake) chunks(envelopes ...store.Envelope) iter.Seq[[]admission] {
	return func(yield func([]admission) bool) {
		var chunk []admission
		records, format1 := 0, in.Store.Format() == 1
		flush := func() bool {
			if !format1 {
				in.placeInPacks(chunk)
			}
			more := len(chunk) == 0 || yield(chunk)
			chunk, records = chunk[:0], 0
			return more
		}
		add := func(run ...admission) bool {
			chunk, records = append(chunk, run...), records+len(run)*run[0].records()
			full := records >= store.Chunk || records >= maxAhead && run[0].Key != ""
			return !full || flush()
		}
		for _, e := range envelopes {
			if format1 {
				for run := range inRuns(in.admissions(e)) {
					if !add(run...) {
						return
					}
				}
				continue
			}
			for a := range in.admissions(e) {
				if !add(a) {
					return
				}
			}
		}
		flush()
	}
}

// SubmitRun publishes the submission of a run request. Its reply subject is
// stored with the task, so whichever replica ends the task answers the request.
func (in *Intake) SubmitRun(ctx context.Context, msg *nats.Msg) error {
	if err := codec.Unmarshal(msg.Data, new(json.RawMessage)); err != nil {
		return transport.Invalidf("the submission is %v", err)
	}
	if isArray(msg.Data) {
		return transport.Invalidf(`run takes one submission, not an array; "each" makes many tasks from one`)
	}
	header := nats.Header{}
	for name, value := range map[string]string{
		answerHeader: msg.Reply, schema.ReplyToHeader: msg.Header.Get(schema.ReplyToHeader), schema.TraceparentHeader: traceparentIn(msg.Header),
	} {
		if value != "" {
			header.Set(name, value)
		}
	}
	err := in.Store.Submit(ctx, header, msg.Data)
	if errors.Is(err, nats.ErrMaxPayload) {
		return schema.Errorf(schema.CodeTooLarge, "the submission has %d bytes, and the limit on args is %d", len(msg.Data), schema.MaxValueBytes)
	}
	return err
}
