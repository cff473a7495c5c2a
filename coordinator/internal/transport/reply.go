package transport

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/field"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
)

// importedReplyPrefix starts the reply subject of a request from another account. NATS generates
// that subject, and delivers the answer only to the sender's account.
const importedReplyPrefix = "_R_."

// A ReplyPolicy lists the allowed prefixes of reply subjects. It stops a client from using a
// coordinator to publish on subjects that the client may not use.
type ReplyPolicy []string

// CheckReplyTo checks a subject that a client wants events on.
func (p ReplyPolicy) CheckReplyTo(subject string) error {
	if !slices.ContainsFunc(p, func(prefix string) bool { return strings.HasPrefix(subject, prefix) }) {
		return fmt.Errorf("%.256q does not start with %s", subject, strings.Join(p, " or "))
	}
	return field.CheckSubject(subject)
}

// CheckAnswerTo checks the reply subject of a request.
func (p ReplyPolicy) CheckAnswerTo(subject string) error {
	if strings.HasPrefix(subject, importedReplyPrefix) {
		return field.CheckSubject(subject)
	}
	return p.CheckReplyTo(subject)
}

// Respond publishes reply on subject. If err is not nil, it publishes the error instead.
func Respond[Reply any](e *Endpoint, subject string, reply Reply, err error) {
	if subject == "" {
		return
	}
	var body []byte
	if err == nil {
		body, err = codec.Marshal(reply)
	}
	if len(body) > protocol.MaxMessageBytes {
		err = schema.Errorf(schema.CodeTooLarge, "the answer has %d bytes, and a message holds %d", len(body), protocol.MaxMessageBytes)
	}
	if err != nil {
		body, _ = codec.Marshal(schema.ErrorReply{Error: e.explain(err)}) // it holds only text
	}
	e.Log.Trouble("cannot answer a request", e.Conn.Publish(subject, body))
}

// Refuse answers a request with an error.
func (e *Endpoint) Refuse(msg *nats.Msg, err error) { Respond(e, msg.Reply, struct{}{}, err) }

// explain gives err its code. If the request failed while a part is stalled, it adds the cause and since when.
func (e *Endpoint) explain(err error) *schema.Error {
	coded := Coded(err)
	if stall, blocked := e.Log.Blocker(); blocked && coded.Code == schema.CodeUnavailable {
		return schema.Errorf(coded.Code, "%s, since %s (%s)", stall.Message, stall.Since.Format(time.RFC3339), coded.Message)
	}
	return coded
}

// Coded returns err as clients see it. An error without a code gets [schema.CodeUnavailable].
func Coded(err error) *schema.Error {
	if known, ok := errors.AsType[*schema.Error](err); ok {
		return known
	}
	return schema.Errorf(schema.CodeUnavailable, "%v", err)
}

// Invalid returns err with the code [schema.CodeInvalidRequest].
func Invalid(err error) error { return Invalidf("%v", err) }

// Invalidf formats an error with the code [schema.CodeInvalidRequest].
func Invalidf(format string, args ...any) error {
	return schema.Errorf(schema.CodeInvalidRequest, format, args...)
}
