package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/schema"
)

const (
	// requestTimeout limits one try: a coordinator may have died holding it.
	requestTimeout = 3 * time.Second

	firstRetryPause = 20 * time.Millisecond
	lastRetryPause  = 500 * time.Millisecond
)

// persistentError wraps an unavailable error that a quick retry will not fix.
type persistentError struct{ error }

// persist calls try until it gives anything but an unavailable error, or until
// the deadline of ctx or, without one, Config.RetryFor has passed. Closing the
// client cuts it short.
func (c *Client) persist(ctx context.Context, try func(context.Context) error) error {
	bounded, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.life, cancel)()
	_, callersDeadline := ctx.Deadline()
	if !callersDeadline {
		bounded, cancel = context.WithTimeout(bounded, c.cfg.RetryFor)
		defer cancel()
	}

	var cause error
	for pause := firstRetryPause; bounded.Err() == nil; pause = min(2*pause, lastRetryPause) {
		err := try(bounded)
		if final, ok := errors.AsType[persistentError](err); ok {
			return final.error
		}
		if !errors.Is(err, schema.ErrUnavailable) {
			return err
		}
		// A try that was cut short says less about the cause than the one before.
		if cause == nil || bounded.Err() == nil {
			cause = err
		}
		select {
		case <-time.After(pause/2 + rand.N(pause/2)):
		case <-bounded.Done():
		}
	}
	switch {
	case c.life.Err() != nil:
		return ErrClosed
	case cause == nil || errors.Is(bounded.Err(), context.Canceled):
		return bounded.Err()
	case callersDeadline:
		return fmt.Errorf("%w (%w)", cause, context.DeadlineExceeded)
	}
	return cause
}

// exchange sends one request, once. If a retry can help, the error is an unavailable
// one. The parameter nobody is the error's text for when no one is subscribed.
func (c *Client) exchange(ctx context.Context, msg *nats.Msg, nobody string) ([]byte, error) {
	if c.life.Err() != nil || c.nc.IsClosed() {
		return nil, ErrClosed
	}
	if c.nc.IsReconnecting() {
		// The connection would keep the message, and might send it long after the
		// caller was told of a failure.
		return nil, schema.Errorf(schema.CodeUnavailable, "the connection to NATS is down")
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	reply, err := c.nc.RequestMsgWithContext(ctx, msg)
	switch {
	case err == nil:
		return reply.Data, nil
	case errors.Is(err, nats.ErrConnectionClosed), errors.Is(err, nats.ErrConnectionDraining):
		return nil, ErrClosed
	case errors.Is(err, nats.ErrMaxPayload):
		return nil, schema.Errorf(schema.CodeTooLarge, "the message has %d bytes, and the NATS server takes %d",
			len(msg.Data), c.nc.MaxPayload())
	case errors.Is(err, nats.ErrNoResponders):
		return nil, schema.Errorf(schema.CodeUnavailable, "%s the namespace %q", nobody, c.cfg.Namespace)
	case ctx.Err() == nil:
		return nil, schema.Errorf(schema.CodeUnavailable, "request on %s: %v", msg.Subject, err)
	}
	return nil, schema.Errorf(schema.CodeUnavailable, "no answer on %s in time%s", msg.Subject, c.explainSilence())
}

// explainSilence names a likely reason why a request got no answer, if there is one.
func (c *Client) explainSilence() string {
	if last := c.nc.LastError(); errors.Is(last, nats.ErrPermissionViolation) {
		return fmt.Sprintf("; the connection last reported: %v", last)
	}
	if c.unusualInbox() {
		return fmt.Sprintf("; coordinators answer only if their reply prefixes allow the inbox %q", c.events.Subject)
	}
	return ""
}

// ask makes one try at an API request.
func ask[Reply, Request any](ctx context.Context, c *Client, op schema.Operation, request Request) (reply Reply, err error) {
	body, err := codec.Marshal(request)
	if err != nil {
		return reply, schema.Errorf(schema.CodeInvalidRequest, "encode the %s request: %v", op, err)
	}
	data, err := c.exchange(ctx, &nats.Msg{Subject: c.cfg.Namespace.API(op), Data: body}, "no coordinator is running in")
	if err != nil {
		return reply, err
	}
	// The status of a failed task has an error too, but it also has a state.
	var head struct {
		State schema.State  `json:"state"`
		Error *schema.Error `json:"error"`
	}
	if err = codec.Unmarshal(data, &head); err == nil {
		if head.Error != nil && head.State == "" {
			return reply, head.Error
		}
		err = codec.Unmarshal(data, &reply)
	}
	if err != nil {
		return reply, fmt.Errorf("read the answer to %s: %w", op, err)
	}
	return reply, nil
}

// call makes an API request that is safe to repeat.
func call[Reply, Request any](ctx context.Context, c *Client, op schema.Operation, request Request) (reply Reply, err error) {
	err = c.persist(ctx, func(ctx context.Context) (err error) {
		reply, err = ask[Reply](ctx, c, op, request)
		return err
	})
	return reply, err
}

func isClosed(ch <-chan struct{}) bool {
	select {
	case <-ch:
		return true
	default:
		return false
	}
}
