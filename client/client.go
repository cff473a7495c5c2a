package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/schema"
)

// ErrClosed is the error of every call and every pending future once the client
// or its connection is closed. The tasks themselves go on.
var ErrClosed = errors.New("the client or its NATS connection is closed")

// The defaults of [Config].
const (
	DefaultRetryFor    = 10 * time.Second
	DefaultStarveAfter = 10 * time.Second
)

const (
	maxPublishes = 256 // in flight, over all calls

	// Events beyond these limits are dropped, and asked for again.
	maxPendingMessages = 64 << 10
	maxPendingBytes    = 64 << 20
)

// Config configures a [Client]. The zero value is ready to use.
type Config struct {
	Namespace schema.Namespace
	// RetryFor is how long a publish or request is tried again while NATS or the
	// coordinators are away, if its context has no deadline. Zero means
	// DefaultRetryFor.
	RetryFor time.Duration
	// StarveAfter is how long a handler waits for tasks that stay queued before
	// it gets [ErrStarved]. Zero means DefaultStarveAfter, and a negative value
	// means for ever.
	StarveAfter time.Duration
}

// A Client talks to the coordinators of one namespace. It is safe for
// concurrent use, and a process needs only one.
type Client struct {
	nc  *nats.Conn
	cfg Config

	events    *nats.Subscription // shared by all futures
	tracker   *tracker
	canceler  *canceler
	publishes chan struct{} // a semaphore
	// A header says whether the tasks of a message are followed, so the two kinds share none.
	joiners struct{ followed, unfollowed joiner }

	inboxVerified atomic.Bool

	idPrefix string
	idCount  atomic.Uint64

	life context.Context // ends when the client or its connection is closed
	stop context.CancelFunc
	loop sync.WaitGroup
}

// New returns a client that uses nc, and leaves the handlers of nc as they are.
// It does not wait for a coordinator.
func New(nc *nats.Conn, cfg Config) (*Client, error) {
	if nc == nil {
		return nil, errors.New("a client needs a NATS connection")
	}
	if cfg.RetryFor < 0 {
		return nil, fmt.Errorf("RetryFor must not be negative: %v", cfg.RetryFor)
	}
	if err := cfg.Namespace.Validate(); err != nil {
		return nil, err
	}
	cfg.RetryFor = cmp.Or(cfg.RetryFor, DefaultRetryFor)
	cfg.StarveAfter = cmp.Or(cfg.StarveAfter, DefaultStarveAfter)

	c := &Client{
		nc:        nc,
		cfg:       cfg,
		tracker:   newTracker(),
		publishes: make(chan struct{}, maxPublishes),
		idPrefix:  strings.ToLower(rand.Text()[:12]) + "-",
	}
	// Listen before subscribing, which fails on a connection that closed earlier.
	connection := nc.StatusChanged(nats.CONNECTED, nats.CLOSED)
	if err := c.subscribe(); err != nil {
		nc.RemoveStatusListener(connection)
		return nil, fmt.Errorf("subscribe to events: %w", err)
	}

	c.life, c.stop = context.WithCancel(context.Background())
	c.joiners.followed, c.joiners.unfollowed = joiner{publish: c.publishOnce, life: c.life}, joiner{publish: c.publishOnce, life: c.life}
	c.canceler = newCanceler(func(id string) error {
		_, err := c.Cancel(c.life, id)
		return err
	})
	c.loop.Go(func() { c.catchUp(c.life) })
	c.loop.Go(func() { c.supervise(c.life, connection) })
	return c, nil
}

// Close ends every call and pending future with [ErrClosed] and frees the client.
// It does not close the connection, and cancels no task, but it waits a few
// seconds for the cancels that [WithCancelOn] has already started.
func (c *Client) Close() {
	c.canceler.flush(requestTimeout)
	c.stop()
	c.loop.Wait()
}

// supervise starts a catch-up whenever events may have been lost, and tears the
// client down when it or its connection is closed.
func (c *Client) supervise(ctx context.Context, connection chan nats.Status) {
	// Drops go on until the subscription is active again, so catch up both when it
	// becomes slow and when it recovers.
	subscription := c.events.StatusChanged(nats.SubscriptionSlowConsumer, nats.SubscriptionActive)
	for open, dropped := true, 0; open; {
		select {
		case <-ctx.Done():
			open = false
		case status := <-connection:
			open = status != nats.CLOSED
			c.tracker.pollAllNow()
		case _, open = <-subscription:
			if now, err := c.events.Dropped(); err == nil && now > dropped {
				dropped = now
				c.tracker.pollAllNow()
			}
		}
	}
	c.stop()
	c.nc.RemoveStatusListener(connection)
	_ = c.events.Unsubscribe() // fails only if it has ended already
	c.tracker.close()
	c.canceler.close()
}

// newID makes an id that no other client makes. Because every submission has
// its id before it is sent, sending it twice runs it once.
func (c *Client) newID() string {
	return c.idPrefix + strconv.FormatUint(c.idCount.Add(1), 36)
}
