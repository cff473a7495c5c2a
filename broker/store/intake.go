package store

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// intakeWindow bounds a read, so that even the largest messages leave room in the answerBudget for others.
const intakeWindow = 16

// Submit publishes a submission as a client would. The error is [nats.ErrMaxPayload] if it is too large.
func (s *Store) Submit(ctx context.Context, header nats.Header, data []byte) error {
	seqs, err := s.put(ctx, 1, func(int) *nats.Msg {
		return &nats.Msg{Subject: s.namespace.Submit(), Header: header, Data: data}
	})
	if err == nil && seqs[0] == 0 {
		return ErrConflict
	}
	if hasCode(err, codeMessageTooLarge) {
		return fmt.Errorf("%w: %w", nats.ErrMaxPayload, err)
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
	// Replicated means that the stream has several replicas, so its leader can change.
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

// SetIntakeOpen opens or closes the intake by changing its subjects. The stored submissions stay.
// Lowering the stream's size limit instead could drop them.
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

// ReadIntake calls visit for each of the numbered messages that is not acked yet, until visit
// returns false.
func (s *Store) ReadIntake(ctx context.Context, numbers []uint64, visit func(Envelope) (more bool)) error {
	for window := range slices.Chunk(numbers, intakeWindow) {
		messages, err := s.getIntake(ctx, window)
		if err != nil {
			return fmt.Errorf("read the intake: %w", err)
		}
		for _, m := range messages {
			e := Envelope{Number: m.Seq, Stored: m.Time, Header: m.headers(), Body: m.Data}
			if m.Seq != 0 && !visit(e) {
				return nil
			}
		}
	}
	return nil
}

func (s *Store) getIntake(ctx context.Context, numbers []uint64) ([]message, error) {
	remote, err := s.remote(ctx)
	if err != nil {
		return nil, err
	}
	if remote {
		return s.getRemoteIntake(ctx, numbers)
	}
	return s.get(ctx, s.intake, len(numbers), maxMessage, func(i int) []byte { return numbered(numbers[i]) })
}

// Unacked returns the numbered message, or nil if it has been acked.
func (s *Store) Unacked(ctx context.Context, number uint64) (found *Envelope, err error) {
	err = s.ReadIntake(ctx, []uint64{number}, func(e Envelope) bool {
		found = &e
		return false
	})
	return found, err
}
