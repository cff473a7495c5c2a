package coordinator

import (
	"context"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker/store"
)

// An intakeQueue holds the messages that this replica has been given. Working on
// all that have piled up at once makes batches without a timer.
type intakeQueue struct {
	ready, slow alarm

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
	q.ready.within(0)
	q.slow.within(store.IntakeAckWait / 3)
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
	for q.slow.wait(ctx) {
		for _, msg := range q.waiting() {
			_ = msg.InProgress()
			q.slow.within(store.IntakeAckWait / 3)
		}
	}
}
