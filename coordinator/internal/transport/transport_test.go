package transport_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

func newEndpoint(t *testing.T) *transport.Endpoint {
	return &transport.Endpoint{
		Conn: testbed.NATS(t).Connect(t), Namespace: "test", ID: "one",
		ReplyPolicy: []string{"_INBOX."}, Log: &loop.Logger{Logger: testbed.Logger(t)},
	}
}

func TestReplyPolicy(t *testing.T) {
	policy := transport.ReplyPolicy{"_INBOX.", "app.reply."}
	for subject, want := range map[string]struct{ events, answer bool }{
		"_INBOX.a":    {true, true},
		"app.reply.a": {true, true},
		"_R_.a":       {false, true}, // NATS made it for a request from another account
		"app.replyx":  {},
		"_INBOX.>":    {},
		"_INBOX.a b":  {},
		"_R_.*":       {},
		"":            {},
	} {
		if err := policy.CheckReplyTo(subject); (err == nil) != want.events {
			t.Errorf("CheckReplyTo(%q) = %v", subject, err)
		}
		if err := policy.CheckAnswerTo(subject); (err == nil) != want.answer {
			t.Errorf("CheckAnswerTo(%q) = %v", subject, err)
		}
	}
}

func TestRespondGivesEveryFailureACode(t *testing.T) {
	e := newEndpoint(t)
	answers, err := e.Conn.SubscribeSync("_INBOX.a")
	if err != nil {
		t.Fatal(err)
	}
	for want, c := range map[schema.Code]struct {
		reply string
		err   error
	}{
		schema.CodeTooLarge:       {reply: strings.Repeat("x", protocol.MaxMessageBytes)},
		schema.CodeUnavailable:    {err: errors.New("the disk has failed")},
		schema.CodeInvalidRequest: {err: fmt.Errorf("wrapped: %w", transport.Invalidf("no id"))},
	} {
		transport.Respond(e, answers.Subject, c.reply, c.err)
		msg, err := answers.NextMsg(testbed.Patience)
		if err != nil {
			t.Fatal(err)
		}
		var got schema.ErrorReply
		if json.Unmarshal(msg.Data, &got) != nil || got.Error == nil || got.Error.Code != want {
			t.Errorf("the answer is %.200s, want the code %s", msg.Data, want)
		}
	}
}

func TestServeFinishesAllowedRequestsWhenItStops(t *testing.T) {
	e := newEndpoint(t)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var handled []string
	err := errors.Join(
		e.Handle("work", 1, func(request context.Context, msg *nats.Msg) {
			stop()
			if request.Err() == nil {
				handled = append(handled, msg.Reply)
			}
		}),
		e.Conn.PublishRequest("work", "elsewhere.a", nil),
		e.Conn.PublishRequest("work", "_INBOX.a", nil),
		e.Conn.PublishRequest("work", "_INBOX.b", nil),
		e.Conn.PublishRequest("work", "_INBOX.c", nil),
		e.Conn.Flush(),
		e.Serve(ctx),
	)
	if want := []string{"_INBOX.a", "_INBOX.b", "_INBOX.c"}; err != nil || !slices.Equal(handled, want) {
		t.Errorf("Serve handled %q and returned %v, want %q", handled, err, want)
	}
}
