package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker/store/internal/index"
	"github.com/taskweir/taskweir/internal/codec"
)

// This file calls JetStream's API through the pipe. The jetstream package is not used here,
// because it makes one request at a time and reads from replicas that may lag.

const apiPrefix = "$JS.API."

// A window bounds the requests that one call has in flight.
const (
	readWindow  = 128
	writeWindow = 512
)

// JetStream's error codes that the jetstream package has no name for.
const (
	codeAccountFull        jetstream.ErrorCode = 10002
	codeServerFull         jetstream.ErrorCode = 10023
	codeNoPeers            jetstream.ErrorCode = 10005
	codeClusterUnavailable jetstream.ErrorCode = 10008
	codeSequenceNotFound   jetstream.ErrorCode = 10043
	codeNoStorage          jetstream.ErrorCode = 10047
	codeMessageTooLarge    jetstream.ErrorCode = 10054
	codeDeleteFailed       jetstream.ErrorCode = 10057
	codeStoreFailed        jetstream.ErrorCode = 10077
	codeWriteInFlight      jetstream.ErrorCode = 10164
)

// ErrConflict means that a compare-and-set found another revision.
var ErrConflict = errors.New("changed by another coordinator")

func hasCode(err error, code jetstream.ErrorCode) bool {
	api, ok := errors.AsType[*jetstream.APIError](err)
	return ok && api.ErrorCode == code
}

// outOfRoom reports whether a write was refused because the stream, account or server is full.
func outOfRoom(err error) bool {
	return hasCode(err, codeAccountFull) || hasCode(err, codeServerFull) || hasCode(err, codeNoStorage) || hasCode(err, codeStoreFailed)
}

// A message is what a stream holds under a sequence number.
type message struct {
	Seq    uint64    `json:"seq"`
	Header []byte    `json:"hdrs"`
	Data   []byte    `json:"data"`
	Time   time.Time `json:"time"`
	// header is set in place of Header by a direct read.
	header nats.Header
}

// headers drops ill-formed headers, as a normal delivery does.
func (m *message) headers() nats.Header {
	if len(m.Header) > 0 {
		m.header, _ = nats.DecodeHeadersMsg(m.Header)
	}
	return m.header
}

// An apiAnswer has the fields of all the JetStream answers that are read in bulk.
type apiAnswer struct {
	Error   *jetstream.APIError `json:"error"`
	Seq     uint64              `json:"seq"`
	Message message             `json:"message"`
}

func parseAnswer(data []byte) (answer apiAnswer, err error) {
	if err := codec.Unmarshal(data, &answer); err != nil {
		return answer, fmt.Errorf("read JetStream's answer: %w", err)
	}
	if answer.Error != nil {
		return answer, answer.Error
	}
	return answer, nil
}

// call makes one request of the API.
func call[Answer, Request any](ctx context.Context, p *pipe, api string, request Request) (*Answer, error) {
	body, err := json.Marshal(request)
	if err != nil {
		return nil, err
	}
	answer := new(Answer)
	return answer, p.roundTrips(ctx, 1, 1,
		func(int) *nats.Msg { return &nats.Msg{Subject: apiPrefix + api, Data: body} },
		func(_ int, data []byte) error {
			if _, err := parseAnswer(data); err != nil {
				return err
			}
			return json.Unmarshal(data, answer)
		})
}

// The subjects of records and tags need no escaping in JSON.
func lastOn(subject string) []byte { return []byte(`{"last_by_subj":"` + subject + `"}`) }
func numbered(seq uint64) []byte   { return []byte(`{"seq":` + strconv.FormatUint(seq, 10) + `}`) }

func nextOn(subject string, after uint64) []byte {
	return fmt.Appendf(nil, `{"seq":%d,"next_by_subj":"%s"}`, after+1, subject)
}

// get reads n messages from the stream's leader. A message that does not exist is returned as zero.
// size is the most bytes that a message is expected to have.
func (s *Store) get(ctx context.Context, from stream, n, size int, query func(i int) []byte) ([]message, error) {
	messages := make([]message, n)
	release, err := s.pipe.reserve(ctx, min(n, readWindow)*inBase64(size))
	if err != nil {
		return messages, err
	}
	defer release()
	subject := apiPrefix + "STREAM.MSG.GET." + from.name
	return messages, s.pipe.roundTrips(ctx, n, readWindow,
		func(i int) *nats.Msg { return &nats.Msg{Subject: subject, Data: query(i)} },
		func(i int, data []byte) error {
			answer, err := parseAnswer(data)
			if messages[i] = answer.Message; hasCode(err, jetstream.JSErrCodeMessageNotFound) {
				return nil
			}
			return err
		})
}

// put writes n messages and returns their sequence numbers. The number is zero for a write that
// lost its compare-and-set. After an error, any of the messages may still be stored.
func (s *Store) put(ctx context.Context, n int, write func(i int) *nats.Msg) ([]uint64, error) {
	seqs := make([]uint64, n)
	err := s.pipe.roundTrips(ctx, n, writeWindow, write, func(i int, data []byte) error {
		answer, err := parseAnswer(data)
		if hasCode(err, jetstream.JSErrCodeStreamWrongLastSequence) || hasCode(err, codeWriteInFlight) {
			return nil
		}
		seqs[i] = answer.Seq
		return err
	})
	if err != nil {
		s.suspect()
	}
	return seqs, err
}

// replacing returns a write that succeeds only if the subject is at revision.
// Revision zero means that it has no message.
func replacing(subject string, revision uint64, data []byte) *nats.Msg {
	return &nats.Msg{
		Subject: subject,
		Header:  nats.Header{jetstream.ExpectedLastSubjSeqHeader: {strconv.FormatUint(revision, 10)}},
		Data:    data,
	}
}

// remove deletes the given messages, and ignores the ones that are already gone.
func (s *Store) remove(ctx context.Context, from stream, seqs []uint64) error {
	subject := apiPrefix + "STREAM.MSG.DELETE." + from.name
	return s.pipe.roundTrips(ctx, len(seqs), readWindow,
		func(i int) *nats.Msg {
			return &nats.Msg{Subject: subject, Data: fmt.Appendf(nil, `{"seq":%d,"no_erase":true}`, seqs[i])}
		},
		func(i int, data []byte) error {
			_, err := parseAnswer(data)
			if err == nil {
				s.noteDeleted(from, index.Only(seqs[i]))
			}
			if hasCode(err, codeDeleteFailed) || hasCode(err, codeSequenceNotFound) {
				return nil
			}
			return err
		})
}

// purge deletes the messages up to seq on one subject. If subject is "", it purges all subjects.
func (s *Store) purge(ctx context.Context, from stream, subject string, seq uint64) error {
	if from == s.records {
		if err := s.keepFence(ctx, seq); err != nil {
			return err
		}
	}
	_, err := call[struct{}](ctx, s.pipe, "STREAM.PURGE."+from.name, jetstream.StreamPurgeRequest{Subject: subject, Sequence: seq + 1})
	if err == nil && subject == "" {
		s.noteDeleted(from, index.Span{To: seq})
	}
	return err
}
