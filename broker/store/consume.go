package store

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/internal/loop"
)

const (
	// intakeBytes bounds the messages that wait in the subscription, and again
	// those that are worked on. It must leave room for the largest one.
	intakeBytes = 2*maxIntakeMessage + 64<<10
	// intakeHeartbeat is how soon a pull that a server has forgotten is noticed.
	intakeHeartbeat = time.Second
	// ackDelay holds back the ack that may empty the intake. That makes JetStream
	// replace a file, which should not compete with running the task.
	ackDelay = 10 * time.Millisecond
	// drainTimeout is how long a consumer that stops waits for the messages on their way to it.
	drainTimeout = time.Second
)

// ConsumeIntake passes this coordinator's share of the submissions to admit, in the
// order of their numbers, until ctx ends or the consumer fails. The messages are
// acked once admit returns true. Until then, any replica may be given them again.
func (s *Store) ConsumeIntake(ctx context.Context, admit func(context.Context, []Envelope) bool) error {
	queue := &intakeQueue{ackLast: func() {}}
	queue.room.L = &queue.mu
	consumer, err := s.consumer.Consume(queue.put, jetstream.PullMaxBytes(intakeBytes), jetstream.PullHeartbeat(intakeHeartbeat))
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

// unwrap returns the messages that are not copies of others, and their contents.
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

// ackedMeanwhile detects a message that waited here so long that JetStream sent it
// again, and whose first copy has been acked. Its tasks may have run and been removed
// since. The copy gets no ack, so it comes again if a deposed leader gave this answer.
func (s *Store) ackedMeanwhile(ctx context.Context, number uint64) bool {
	waiting, err := s.Unacked(ctx, number)
	return err == nil && waiting == nil
}

// An intakeQueue holds the messages that this replica has been given. Working on
// all that have piled up at once makes batches without a timer.
type intakeQueue struct {
	ready, slow loop.Alarm

	mu       sync.Mutex
	room     sync.Cond
	messages []jetstream.Msg
	bytes    int
	closed   bool
	// ackLast sends the ack that is held back, unless it has gone.
	ackLast func()
}

// Acks need no checking: the worst that a lost one does is a redelivery.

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
	q.slow.Within(intakeAckWait / 3)
}

func (q *intakeQueue) waiting() []jetstream.Msg {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.messages
}

// finish lets go of the first n messages, and acks those that were admitted.
func (q *intakeQueue) finish(n int, admitted []jetstream.Msg) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, msg := range admitted {
		q.ackLast()
		q.ackLast = sync.OnceFunc(func() { _ = msg.Ack() })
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

// keepAlive tells JetStream that messages which take long are not forgotten.
func (q *intakeQueue) keepAlive(ctx context.Context) {
	for q.slow.Wait(ctx) {
		for _, msg := range q.waiting() {
			_ = msg.InProgress()
			q.slow.Within(intakeAckWait / 3)
		}
	}
}
