package store

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// intakeAckWait is how long a silent coordinator keeps a submission from the others.
	intakeAckWait = 3 * time.Second
	// maxIntakeMessage is the size limit of a message of submissions, whatever the
	// server's max_payload.
	maxIntakeMessage = 1 << 20
	// maxIntakePending is how many submissions all coordinators together work on.
	maxIntakePending = 4096
	// intakeWindow keeps the largest messages, in base64, within what a subscription buffers.
	intakeWindow = 32
)

func (s *Store) createConsumer(ctx context.Context) (err error) {
	s.consumer, err = s.js.CreateOrUpdateConsumer(ctx, s.intake.name, jetstream.ConsumerConfig{
		Durable:       "coordinators",
		AckPolicy:     jetstream.AckExplicitPolicy,
		AckWait:       intakeAckWait,
		MaxAckPending: maxIntakePending,
	})
	if err != nil {
		return fmt.Errorf("set up the intake's consumer: %w", err)
	}
	_, err = s.info(ctx, s.intake, "") // sets the clock
	return err
}

// Submit publishes a submission as a client would.
func (s *Store) Submit(ctx context.Context, header nats.Header, data []byte) error {
	seqs, err := s.put(ctx, 1, func(int) *nats.Msg {
		return &nats.Msg{Subject: s.namespace.Submit(), Header: header, Data: data}
	})
	if err == nil && seqs[0] == 0 {
		return ErrConflict
	}
	return err
}

// IntakeState is the state of the intake stream.
type IntakeState struct {
	// Last is the number of the newest message, and Done the number up to which
	// all messages have been admitted.
	Last, Done uint64
	// Open says that the stream takes submissions.
	Open bool
	// Replicated says that it has several replicas, and so can change its leader.
	Replicated bool
}

// IntakeState reads the state of the intake.
func (s *Store) IntakeState(ctx context.Context) (IntakeState, error) {
	info, err := s.info(ctx, s.intake, "")
	if err != nil {
		return IntakeState{}, fmt.Errorf("read the state of the intake: %w", err)
	}
	state := IntakeState{Last: info.State.LastSeq, Done: info.State.LastSeq, Replicated: info.Config.Replicas > 1}
	if info.State.Msgs > 0 {
		state.Done = info.State.FirstSeq - 1
	}
	state.Open = slices.Contains(info.Config.Subjects, s.namespace.Submit())
	return state, nil
}

// SetIntakeOpen makes the intake take submissions, or stop listening for them.
// Those that it holds stay, which lowering its size limit would not ensure.
func (s *Store) SetIntakeOpen(ctx context.Context, open bool) error {
	info, err := s.info(ctx, s.intake, "")
	if err != nil {
		return err
	}
	info.Config.Subjects = []string{s.intake.prefix + "closed"}
	if open {
		info.Config.Subjects = []string{s.namespace.Submit()}
	}
	_, err = s.js.UpdateStream(ctx, info.Config)
	return err
}

// A Refusal is JetStream's answer to a publish that it does not store.
type Refusal struct {
	Error jetstream.APIError `json:"error"`
}

// NoStorage returns the answer that a coordinator gives in place of a closed intake.
func NoStorage(description string) Refusal {
	return Refusal{jetstream.APIError{Code: 503, ErrorCode: codeNoStorage, Description: description}}
}

// An Envelope is a message of the intake.
type Envelope struct {
	Number uint64
	Stored time.Time
	Header nats.Header
	Body   []byte
}

// ReadIntake visits those of the numbered messages that still wait for their acks,
// until visit wants no more.
func (s *Store) ReadIntake(ctx context.Context, numbers []uint64, visit func(Envelope) (more bool)) error {
	for window := range slices.Chunk(numbers, intakeWindow) {
		messages, err := s.get(ctx, s.intake, len(window), func(i int) []byte { return numbered(window[i]) })
		if err != nil {
			return fmt.Errorf("read the intake: %w", err)
		}
		for _, m := range messages {
			e := Envelope{Number: m.Seq, Stored: m.Time, Body: m.Data}
			if len(m.Header) > 0 {
				e.Header, _ = nats.DecodeHeadersMsg(m.Header) // a delivery, too, comes without ill-formed ones
			}
			if m.Seq != 0 && !visit(e) {
				return nil
			}
		}
	}
	return nil
}

// Unacked returns a message that still waits for its ack, or else nil.
func (s *Store) Unacked(ctx context.Context, number uint64) (found *Envelope, err error) {
	err = s.ReadIntake(ctx, []uint64{number}, func(e Envelope) bool {
		found = &e
		return false
	})
	return found, err
}
