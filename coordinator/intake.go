package coordinator

import (
	"context"
	"iter"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker/store"
)

const (
	// intakeBytes bounds the messages that wait in the subscription, and again
	// those that are worked on. It must leave room for the largest one.
	intakeBytes = 2*store.MaxIntakeMessage + 64<<10
	// intakePause spaces the tries while JetStream fails.
	intakePause = 200 * time.Millisecond
	// intakeHeartbeat is how soon a pull that a server has forgotten is noticed.
	intakeHeartbeat = time.Second
	// ackDelay holds back the ack that may empty the intake. That makes JetStream
	// replace a file, which should not compete with running the task.
	ackDelay = 10 * time.Millisecond
)

// runIntake admits submissions until ctx ends. A message is acked once its
// records are stored; until then, any replica may be given it again.
func (c *Coordinator) runIntake(ctx context.Context) error {
	for ctx.Err() == nil {
		c.log.trouble("cannot read the intake", c.consumeIntake(ctx))
		pause(ctx, intakePause)
	}
	return nil
}

func (c *Coordinator) consumeIntake(ctx context.Context) error {
	c.view = intakeView{elsewhere: map[string][]uint64{}} // what was given back is no longer its own
	queue := &intakeQueue{ackLast: func() {}}
	queue.room.L = &queue.mu
	consumer, err := c.store.Intake().Consume(queue.put, jetstream.PullMaxBytes(intakeBytes), jetstream.PullHeartbeat(intakeHeartbeat))
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	var helpers sync.WaitGroup
	helpers.Go(func() {
		select {
		case <-consumer.Closed():
			stop()
		case <-ctx.Done():
		}
	})
	helpers.Go(func() { queue.keepAlive(ctx) })

	for queue.ready.wait(ctx) {
		messages := queue.waiting()
		if admitted, ok := c.admitMessages(ctx, messages); ok {
			queue.finish(len(messages), admitted)
		}
	}
	stop()
	queue.close()
	consumer.Drain() // so that what is on its way here is given back too
	select {
	case <-consumer.Closed():
	case <-time.After(drainPatience):
		consumer.Stop()
	}
	helpers.Wait()
	return nil
}

// admitChunk is about how many records are written at once. The first tasks of a
// large message start while the rest are admitted.
const admitChunk = 512

// admitMessages stores all that the messages ask for, and returns those to ack.
// It reports false only if ctx ended first.
func (c *Coordinator) admitMessages(ctx context.Context, messages []jetstream.Msg) (admitted []jetstream.Msg, ok bool) {
	var envelopes []store.Envelope
	seen := map[uint64]bool{}
	for _, msg := range messages {
		meta, err := msg.Metadata()
		if err != nil || seen[meta.Sequence.Stream] || meta.NumDelivered > 1 && c.ackedMeanwhile(ctx, meta.Sequence.Stream) {
			continue
		}
		seen[meta.Sequence.Stream], admitted = true, append(admitted, msg)
		envelopes = append(envelopes, store.Envelope{Number: meta.Sequence.Stream, Stored: meta.Timestamp, Header: msg.Headers(), Body: msg.Data()})
	}
	c.view.begin(envelopes)
	for chunk := range c.chunks(envelopes...) {
		// A chunk that is begun is finished, so that its tickets are offered.
		for ctx.Err() == nil {
			err := c.admit(context.WithoutCancel(ctx), chunk)
			if err == nil {
				break
			}
			c.log.trouble("cannot admit tasks yet", err)
			pause(ctx, intakePause)
		}
		if ctx.Err() != nil {
			return nil, false
		}
	}
	return admitted, true
}

// ackedMeanwhile finds the copy of a message that waited here for so long that
// it was sent twice. Its tasks may have run and been removed since. Such a copy
// gets no ack, so it comes again if a deposed stream leader was mistaken.
func (c *Coordinator) ackedMeanwhile(ctx context.Context, number uint64) bool {
	waiting, err := c.store.Unacked(ctx, number)
	return err == nil && waiting == nil
}

func (c *Coordinator) chunks(envelopes ...store.Envelope) iter.Seq[[]admission] {
	return func(yield func([]admission) bool) {
		var chunk []admission
		records := 0
		for _, e := range envelopes {
			for run := range inPacks(c.admissions(e)) {
				chunk, records = append(chunk, run...), records+len(run)*run[0].records()
				if records >= admitChunk {
					if !yield(chunk) {
						return
					}
					chunk, records = chunk[:0], 0
				}
			}
		}
		if len(chunk) > 0 {
			yield(chunk)
		}
	}
}
