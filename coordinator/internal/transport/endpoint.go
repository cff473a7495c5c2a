// Package transport is a replica's use of core NATS. It subscribes, bounds the requests in
// progress, sends the answers, and checks which subjects the replica may publish to.
package transport

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
)

const (
	// QueueGroup makes NATS give each message to one of the replicas.
	QueueGroup = "coordinators"
	// RequestTimeout limits the work on one request.
	RequestTimeout = 10 * time.Second

	// Requests beyond these limits are dropped, and their senders try again.
	maxPendingRequests = 64 << 10
	maxPendingBytes    = 32 << 20
	// drainTimeout is how long a stopping coordinator accepts requests that were already on their way.
	drainTimeout = time.Second
)

// An Endpoint is one replica's connection to clients, workers and the other replicas.
// Call Listen and Handle before Serve, from one goroutine.
type Endpoint struct {
	Conn      *nats.Conn
	Namespace schema.Namespace
	// ID names this replica in subjects and locks.
	ID string
	ReplyPolicy
	Log *loop.Logger

	subscriptions []*nats.Subscription
	routes        []route
}

// A Handler answers one request.
type Handler func(context.Context, *nats.Msg)

type route struct {
	sub    *nats.Subscription
	limit  int
	handle Handler
}

// OwnSubject returns a subject on which only this replica listens.
func (e *Endpoint) OwnSubject(suffix string) string { return e.ReplicaSubject(e.ID, suffix) }

// ReplicaSubject returns a subject of the replica id. The id "all" addresses every replica.
func (e *Endpoint) ReplicaSubject(id, suffix string) string {
	return e.Namespace.String() + ".coordinator." + id + "." + suffix
}

// CallRoll asks every worker for a heartbeat.
func (e *Endpoint) CallRoll() error {
	return e.Conn.Publish(protocol.RollCallSubject(e.Namespace), nil)
}

// Listen calls handle, which must be quick, for each message on subject.
func (e *Endpoint) Listen(subject string, handle nats.MsgHandler) error {
	sub, err := e.Conn.Subscribe(subject, handle)
	return e.keep(subject, sub, err)
}

// Handle subscribes to this replica's share of the requests on subject. Requests are buffered
// until Serve passes them to handle, up to limit at a time.
func (e *Endpoint) Handle(subject string, limit int, handle Handler) error {
	sub, err := e.Conn.QueueSubscribeSync(subject, QueueGroup)
	e.routes = append(e.routes, route{sub, limit, handle})
	return e.keep(subject, sub, err)
}

func (e *Endpoint) keep(subject string, sub *nats.Subscription, err error) error {
	if err != nil {
		return fmt.Errorf("subscribe to %s: %w", subject, err)
	}
	e.subscriptions = append(e.subscriptions, sub)
	return sub.SetPendingLimits(maxPendingRequests, maxPendingBytes+int(e.Conn.MaxPayload())) // so that any one request is answered
}

// Serve handles requests until ctx ends, and finishes those that it has taken.
func (e *Endpoint) Serve(ctx context.Context) error {
	routes, ctx := errgroup.WithContext(ctx)
	for _, r := range e.routes {
		routes.Go(func() error { return e.serve(ctx, r) })
	}
	return routes.Wait()
}

func (e *Endpoint) serve(ctx context.Context, r route) error {
	var handlers errgroup.Group
	handlers.SetLimit(r.limit)
	lasting := context.WithoutCancel(ctx)
	take := func(ctx context.Context) error {
		for {
			msg, err := r.sub.NextMsgWithContext(ctx)
			switch {
			case errors.Is(err, nats.ErrSlowConsumer):
				e.Log.Trouble("dropping requests that come too fast", err)
			case err != nil:
				return err
			case msg.Reply != "" && e.CheckAnswerTo(msg.Reply) != nil:
				e.Log.Trouble("ignoring a request that may not be answered", e.CheckAnswerTo(msg.Reply))
			default:
				handlers.Go(func() error {
					ctx, cancel := context.WithTimeout(lasting, RequestTimeout)
					defer cancel()
					r.handle(ctx, msg)
					return nil
				})
			}
		}
	}
	if err := take(ctx); ctx.Err() == nil {
		return errors.Join(fmt.Errorf("take requests on %s: %w", r.sub.Subject, err), handlers.Wait())
	}
	if e.Conn.IsConnected() && r.sub.Drain() == nil {
		drain, cancel := context.WithTimeout(lasting, drainTimeout)
		defer cancel()
		_ = take(drain) // it ends with the subscription
	}
	return handlers.Wait()
}

// Close ends the subscriptions and sends a roll call. The resulting heartbeats make the other
// replicas set alarms for the things that only this replica was waiting for.
func (e *Endpoint) Close() {
	for _, sub := range e.subscriptions {
		_ = sub.Unsubscribe() // fails only if it has ended already
	}
	_ = e.CallRoll() // without it, the regular heartbeats do the same a little later
	_ = e.Conn.FlushTimeout(time.Second)
}

var name = regexp.MustCompile(fmt.Sprintf(`^[\w-]{1,%d}$`, protocol.MaxNameBytes))

// IsName reports whether text can name a session or a replica in a subject.
func IsName(text string) bool { return name.MatchString(text) }
