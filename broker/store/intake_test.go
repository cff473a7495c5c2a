package store_test

import (
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

// awaitIntake waits, as the stream drops a message some time after its ack.
func (r *rig) awaitIntake(s *store.Store, want store.IntakeState) {
	r.Helper()
	testbed.Eventually(r, "the state of the intake", func() bool {
		state, err := s.IntakeState(r.Context())
		r.must(err)
		return state == want
	})
}

func (r *rig) consumer() jetstream.Consumer {
	r.Helper()
	consumer, err := r.js.Consumer(r.Context(), namespace.String()+"~INTAKE", "coordinators")
	r.must(err)
	return consumer
}

func (r *rig) take() jetstream.Msg {
	r.Helper()
	msg, err := r.consumer().Next(jetstream.FetchMaxWait(testbed.Patience))
	r.must(err)
	return msg
}

func TestTheIntakeIsDoneUpToItsOldestSubmission(t *testing.T) {
	r := newRig(t)
	s := r.open()
	r.awaitIntake(s, store.IntakeState{Open: true})
	for range 2 {
		r.must(s.Submit(t.Context(), nats.Header{schema.ReplyToHeader: {"_INBOX.a"}}, []byte("{}")))
	}
	batch, err := r.consumer().Fetch(2, jetstream.FetchMaxWait(testbed.Patience))
	r.must(err)
	first, second := <-batch.Messages(), <-batch.Messages()
	equal(t, "header", first.Headers().Get(schema.ReplyToHeader), "_INBOX.a")

	r.must(second.DoubleAck(t.Context()))
	testbed.Eventually(t, "the second to go", func() bool { return r.messagesIn("INTAKE") == 1 })
	r.awaitIntake(s, store.IntakeState{Last: 2, Open: true})
	r.must(first.DoubleAck(t.Context()))
	r.awaitIntake(s, store.IntakeState{Last: 2, Done: 2, Open: true})
}

func TestAClosedIntakeTakesNothingAndLosesNothing(t *testing.T) {
	r := newRig(t)
	s := r.open()
	r.must(s.Submit(t.Context(), nil, []byte("before")))
	r.must(s.SetIntakeOpen(t.Context(), false))

	newcomer := r.open()
	if newcomer.Submit(t.Context(), nil, []byte("while closed")) == nil {
		t.Fatal("a closed intake took a submission")
	}
	r.awaitIntake(newcomer, store.IntakeState{Last: 1})
	held := r.take()
	equal(t, "submission", string(held.Data()), "before")
	r.must(held.DoubleAck(t.Context()))

	r.must(newcomer.SetIntakeOpen(t.Context(), true))
	_, err := r.js.Publish(t.Context(), namespace.Submit(), []byte("after"))
	r.must(err)
	equal(t, "submission", string(r.take().Data()), "after")
	r.awaitIntake(s, store.IntakeState{Last: 2, Done: 1, Open: true})
}
