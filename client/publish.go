package client

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/traceparent"
	"github.com/taskweir/taskweir/schema"
)

const (
	// maxMessageTasks keeps the intake of one message short.
	maxMessageTasks = 1024
	// maxMessageBytes applies even if the server accepts larger messages.
	maxMessageBytes = 1 << 20
	// headerBytes is the room kept for a message's headers.
	headerBytes = 4 << 10
)

// A message is a JSON array of submissions that is stored whole or not at all.
type message struct {
	body   []byte
	drafts []draft
}

// Publish submits tasks without following them, and returns their ids, which it
// makes up where they are empty. Nothing is sent unless all are valid. If
// sending fails part of the way, it returns the ids of the submissions that
// were accepted, which are the first ones, with the error.
func (c *Client) Publish(ctx context.Context, submissions ...schema.Submission) ([]string, error) {
	receipts, err := c.PublishWithReceipts(ctx, submissions...)
	if receipts == nil {
		return nil, err
	}
	ids := make([]string, len(receipts))
	for i := range receipts {
		ids[i] = receipts[i].ID
	}
	return ids, err
}

// PublishWithReceipts is [Client.Publish] for callers that want to ask for [Client.Duplicates].
func (c *Client) PublishWithReceipts(ctx context.Context, submissions ...schema.Submission) ([]Receipt, error) {
	drafts := make([]draft, len(submissions))
	for i := range submissions {
		drafts[i] = draft{Submission: submissions[i], named: submissions[i].ID != ""}
	}
	messages, err := c.split(drafts)
	if err != nil {
		return nil, err
	}
	receipts := make([]Receipt, 0, len(drafts))
	for _, m := range messages {
		if err := c.publish(ctx, m, ""); err != nil {
			return receipts, err
		}
		for i := range m.drafts {
			receipts = append(receipts, *cmp.Or(m.drafts[i].receipt, &Receipt{ID: m.drafts[i].ID}))
		}
	}
	return receipts, nil
}

// split gives the drafts their ids, checks them, and splits them into messages
// by bytes and by count.
func (c *Client) split(drafts []draft) ([]message, error) {
	var messages []message
	limit, first, tasks := c.messageLimit(), 0, 0
	for i := range drafts {
		text, err := c.encode(&drafts[i], limit)
		if err != nil {
			return nil, atIndex(err, i, len(drafts))
		}
		size := max(1, drafts[i].tasks())
		if i == 0 || tasks+size > maxMessageTasks || len(messages[len(messages)-1].body)+len(text)+1 > limit {
			messages = append(messages, message{body: append(make([]byte, 0, len(text)+2), '[')})
			first, tasks = i, 0
		}
		m := &messages[len(messages)-1]
		if i > first {
			m.body[len(m.body)-1] = ','
		}
		m.body = append(append(m.body, text...), ']')
		m.drafts = drafts[first : i+1]
		tasks += size
	}
	return messages, nil
}

func (c *Client) encode(d *draft, limit int) ([]byte, error) {
	if d.ID == "" {
		d.ID = c.newID()
	}
	if err := d.Validate(); err != nil {
		return nil, err
	}
	text, err := codec.Marshal(&d.Submission)
	switch {
	case err != nil:
		return nil, schema.Errorf(schema.CodeInvalidTask, "the submission cannot be written as JSON: %v", err)
	case !utf8.Valid(text):
		return nil, schema.Errorf(schema.CodeInvalidTask, "the submission is not UTF-8")
	case len(text)+len("[]") <= limit:
		return text, nil
	case d.Graph != nil:
		return nil, schema.Errorf(schema.CodeTooLarge,
			"the graph %q has %d bytes, but a graph must fit in one message of %d", d.ID, len(text), limit)
	case len(d.Each) > 1:
		return nil, schema.Errorf(schema.CodeTooLarge,
			"the group %q has %d bytes, but a group must fit in one message of %d", d.ID, len(text), limit)
	}
	return nil, schema.Errorf(schema.CodeTooLarge, "the submission has %d bytes, and a message holds %d", len(text), limit)
}

// atIndex says which of several inputs an error is about.
func atIndex(err error, index, count int) error {
	if count == 1 {
		return err
	}
	return fmt.Errorf("at index %d: %w", index, err)
}

func (c *Client) messageLimit() int {
	// The server's limit is zero until the first connection is made.
	if limit := c.nc.MaxPayload(); 0 < limit && limit < maxMessageBytes {
		return int(limit) - min(headerBytes, int(limit)/4)
	}
	return maxMessageBytes - headerBytes
}

// publish returns nil once JetStream has stored the message. It sends no
// Nats-Msg-Id: the ids of the tasks already make a second copy harmless.
func (c *Client) publish(ctx context.Context, m message, replyTo string) error {
	o := outgoing{
		subject: c.cfg.Namespace.Submit(), body: m.body, replyTo: replyTo, traceparent: traceparent.From(ctx),
		fresh: !slices.ContainsFunc(m.drafts, func(d draft) bool { return d.named }),
	}
	p, joiner := c.parcelOf(m, o), &c.joiners.followed
	if replyTo == "" {
		joiner = &c.joiners.unfollowed
	}
	resent := false
	return c.persist(ctx, func(ctx context.Context) (err error) {
		var sequence uint64
		if p != nil {
			sequence, err = joiner.send(ctx, p, c.messageLimit())
		} else {
			sequence, err = c.publishOnce(ctx, func() outgoing { return o })
		}
		if resent {
			sequence = 0 // an earlier copy may have been stored too
		}
		if err == nil {
			m.issueReceipts(sequence)
		}
		resent = true
		return err
	})
}

// An outgoing is a message of submissions with what goes in its headers.
type outgoing struct {
	subject              string
	body                 []byte
	replyTo, traceparent string
	// fresh says that the client has made all the ids.
	fresh bool
}

// parcelOf returns nil unless the message is one small task, which can share a publish.
func (c *Client) parcelOf(m message, o outgoing) *parcel {
	d := m.drafts[0]
	if len(m.drafts) > 1 || d.Each != nil || d.Graph != nil || len(m.body) > maxJoinedBytes {
		return nil
	}
	p := &parcel{alone: o, text: m.body[1 : len(m.body)-1]}
	if d.named {
		p.id = d.ID
	}
	if o.traceparent == "" || d.Traceparent != "" {
		return p
	}
	// A shared message has no header for the trace context of each call.
	d.Traceparent = o.traceparent
	text, err := c.encode(new(d), c.messageLimit())
	if err != nil {
		return nil
	}
	p.text = text
	return p
}

// publishOnce makes one try, and returns the number under which JetStream has stored the message.
func (c *Client) publishOnce(ctx context.Context, compose func() outgoing) (sequence uint64, err error) {
	if err := c.admitPublish(ctx); err != nil {
		return 0, err
	}
	defer func() { <-c.publishes }()
	o := compose()
	if o.body == nil {
		return 0, nil
	}
	msg := &nats.Msg{Subject: o.subject, Header: nats.Header{}, Data: o.body}
	if o.replyTo != "" {
		msg.Header.Set(schema.ReplyToHeader, o.replyTo)
	}
	if o.traceparent != "" {
		msg.Header.Set(schema.TraceparentHeader, o.traceparent)
	}
	if o.fresh {
		msg.Header.Set(protocol.FreshIDsHeader, "true")
	}
	ack, err := c.exchange(ctx, msg, "JetStream takes no submissions: the NATS server that stores them is down, or a coordinator has yet to create")
	if err != nil {
		return 0, err
	}
	return readAck(ack)
}

// admitPublish waits for room among the publishes in flight, but no longer than one of them can take.
func (c *Client) admitPublish(ctx context.Context) error {
	select {
	case c.publishes <- struct{}{}:
		return nil
	default:
	}
	select {
	case c.publishes <- struct{}{}:
		return nil
	case <-time.After(requestTimeout):
	case <-ctx.Done():
	}
	return schema.Errorf(schema.CodeUnavailable, "%d earlier publishes are still unanswered", maxPublishes)
}

// JetStream's codes for the refusals that a retry does not fix.
const (
	jsAccountFull     = 10002
	jsServerFull      = 10023
	jsStorageFull     = 10047
	jsMessageTooLarge = 10054
	jsStoreFailed     = 10077 // a stream at its limit
)

// readAck returns the place that the message has got in the intake.
func readAck(data []byte) (sequence uint64, _ error) {
	var ack struct {
		Stream string `json:"stream"`
		Seq    uint64 `json:"seq"`
		Error  *struct {
			Code        int    `json:"err_code"`
			Description string `json:"description"`
		} `json:"error"`
	}
	if err := codec.Unmarshal(data, &ack); err != nil || ack.Error == nil && ack.Stream == "" {
		return 0, schema.Errorf(schema.CodeUnavailable, "something other than JetStream answered the publish: %.100q", data)
	}
	if ack.Error == nil {
		return ack.Seq, nil
	}
	switch ack.Error.Code {
	case jsMessageTooLarge:
		return 0, schema.Errorf(schema.CodeTooLarge, "JetStream refused the message: %s", ack.Error.Description)
	case jsAccountFull, jsServerFull, jsStorageFull, jsStoreFailed:
		return 0, persistentError{schema.Errorf(schema.CodeUnavailable, "storage is full or cannot be written: %s", ack.Error.Description)}
	}
	return 0, schema.Errorf(schema.CodeUnavailable, "JetStream refused the message: %s", ack.Error.Description)
}
