package client

import (
	"context"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/schema"
)

// unusualInbox reports whether coordinators with the default settings would
// refuse to publish to the client. They cannot even tell it so.
func (c *Client) unusualInbox() bool {
	inbox := c.events.Subject
	return !strings.HasPrefix(inbox, "_INBOX.") && !strings.HasPrefix(inbox, c.cfg.Namespace.String()+".reply.")
}

// verifyInbox makes sure, once, that coordinators publish to an unusual inbox.
// JetStream would ack a submission either way, and its future would never resolve.
func (c *Client) verifyInbox(ctx context.Context) error {
	if c.inboxVerified.Load() || !c.unusualInbox() {
		return nil
	}
	request := schema.WatchRequest{IDs: []string{}, ReplyTo: c.events.Subject}
	if _, err := call[schema.WatchReply](ctx, c, schema.OpWatch, request); err != nil {
		return err
	}
	c.inboxVerified.Store(true)
	return nil
}

func (c *Client) subscribe() (err error) {
	if c.events, err = c.nc.Subscribe(c.nc.NewInbox(), c.receive); err != nil {
		return err
	}
	return c.events.SetPendingLimits(maxPendingMessages, maxPendingBytes)
}

// receive handles a message of events. Results stay raw until a waiter decodes them.
// A message that cannot be read counts as lost, and a later poll makes up for it.
func (c *Client) receive(msg *nats.Msg) {
	if statuses, err := codec.ReadStatuses(msg.Data); err == nil {
		c.tracker.applyEvents(statuses)
	}
}
