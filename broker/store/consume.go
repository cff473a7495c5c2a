package store

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker/store/internal/layout"
	"github.com/taskweir/taskweir/internal/loop"
)

const (
	// intakeBytes bounds the messages that wait in the subscription, and separately the messages that
	// are being admitted. It must leave room for the largest message.
	intakeBytes = 2*layout.MaxSubmission + 64<<10
	// intakeHeartbeat sets how soon the consumer notices that a server has lost its pull request.
	intakeHeartbeat = time.Second
	// ackDelay delays the last ack, which may empty the intake. JetStream then replaces a file, and
	// that work should not compete with starting the task.
	ackDelay = 10 * time.Millisecond
	// drainTimeout is how long a stopping consumer waits for the messages that are on their way to it.
	drainTimeout = time.Second
)

// ConsumeIntake passes this coordinator's share of the submissions to admit, in the
// order of their numbers, until ctx ends or the consumer fails or is replaced. The messages are
// acked once admit returns true. Until then, any replica may be given them again.
func (s *Store) ConsumeIntake(ctx context.Context, admit func(context.Context, []Envelope) bool) error {
	queue := &intakeQueue{ackLast: func() {}}
	queue.room.L = &queue.mu
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	consumer, err := s.pull(s.reader.use(stop), queue.put)
	if err != nil {
		return err
	}
	var helpers sync.WaitGroup
	helpers.Go(func() {
		select {
		case <-consumer.Closed():
			stop()
		case <-ctx.Done():
		}
	})
	helpers.Go(func() { queue.keepAlive(ctx) })

	for queue.ready.Wait(ctx) {
		messages := queue.waiting()
		if fresh, envelopes := s.unwrap(ctx, messages); admit(ctx, envelopes) {
			queue.finish(len(messages), fresh)
		}
	}
	stop()
	queue.close()
	consumer.Drain() // so that what is on its way here is given back too
	select {
	case <-consumer.Closed():
	case <-time.After(drainTimeout):
		consumer.Stop()
	}
	helpers.Wait()
	return nil
}

// pull starts to receive submissions. Any trouble with that calls for an inspection.
func (s *Store) pull(from jetstream.Consumer, receive jetstream.MessageHandler) (jetstream.ConsumeContext, error) {
	var size jetstream.PullConsumeOpt = jetstream.PullMaxBytes(intakeBytes)
	if batch := from.CachedInfo().Config.MaxRequestBatch; batch > 0 { // the server's max_request_batch
		size = jetstream.PullMaxMessagesWithBytesLimit(batch, intakeBytes)
	}
	return from.Consume(receive, size, jetstream.PullHeartbeat(intakeHeartbeat),
		jetstream.ConsumeErrHandler(func(jetstream.ConsumeContext, error) { s.suspect() }))
}

// unwrap drops duplicate deliveries, and returns the remaining messages and their contents.
func (s *Store) unwrap(ctx context.Context, messages []jetstream.Msg) (fresh []jetstream.Msg, envelopes []Envelope) {
	seen := map[uint64]bool{}
	for _, msg := range messages {
		meta, err := msg.Metadata()
		if err != nil || seen[meta.Sequence.Stream] || meta.NumDelivered > 1 && s.ackedMeanwhile(ctx, meta.Sequence.Stream) {
			continue
		}
		seen[meta.Sequence.Stream], fresh = true, append(fresh, msg)
		envelopes = append(envelopes, Envelope{Number: meta.Sequence.Stream, Stored: meta.Timestamp, Header: msg.Headers(), Body: msg.Data()})
	}
	slices.SortFunc(envelopes, func(a, b Envelope) int { return cmp.Compare(a.Number, b.Number) })
	return fresh, envelopes
}

// ackedMeanwhile reports whether a redelivered message was acked while it waited here. Its tasks
// may have run and been removed since, so it must not be admitted again. The copy is not acked: if
// a deposed leader gave a wrong answer, JetStream delivers the message again.
func (s *Store) ackedMeanwhile(ctx context.Context, number uint64) bool {
	waiting, err := s.Unacked(ctx, number)
	return err == nil && waiting == nil
}

// An intakeQueue holds the messages that this replica has been given. The replica admits all
// waiting messages together, which forms batches without a timer.
type intakeQueue struct {
	ready, slow loop.Alarm

	mu       sync.Mutex
	room     sync.Cond
	messages []jetstream.Msg
	bytes    int
	closed   bool
	// ackLast sends the delayed ack, unless it has been sent.
	ackLast func()
}

// put queues a message. Errors of acks and naks are ignored: a lost one only causes a redelivery.

func (q *intakeQueue) put(msg jetstream.Msg) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.bytes > intakeBytes && !q.closed {
		q.room.Wait()
	}
	if q.closed {
		_ = msg.Nak()
		return
	}
	q.messages, q.bytes = append(q.messages, msg), q.bytes+len(msg.Data())
	q.ready.Within(0)
	q.slow.Within(layout.AckWait / 3)
}

func (q *intakeQueue) waiting() []jetstream.Msg {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.messages
}

// finish removes the first n messages from the queue, and acks the admitted ones.
func (q *intakeQueue) finish(n int, admitted []jetstream.Msg) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if last := len(admitted) - 1; last >= 0 {
		q.ackLast()
		for _, msg := range admitted[:last] {
			_ = msg.Ack()
		}
		q.ackLast = sync.OnceFunc(func() { _ = admitted[last].Ack() })
	}
	for _, msg := range q.messages[:n] {
		q.bytes -= len(msg.Data())
	}
	time.AfterFunc(ackDelay, q.ackLast)
	q.messages = append([]jetstream.Msg(nil), q.messages[n:]...)
	q.room.Signal()
}

// close gives all messages back, for another replica to take at once.
func (q *intakeQueue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.ackLast()
	for _, msg := range q.messages {
		_ = msg.Nak()
	}
	q.messages, q.closed = nil, true
	q.room.Signal()
}

// keepAlive tells JetStream that slow messages are still in progress, so that it does not redeliver them.
func (q *intakeQueue) keepAlive(ctx context.Context) {
	for q.slow.Wait(ctx) {
		for _, msg := range q.waiting() {
			_ = msg.InProgress()
			q.slow.Within(layout.AckWait / 3)
		}
	}
}
