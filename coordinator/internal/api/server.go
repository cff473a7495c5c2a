// Package api answers the requests of clients: get, list, cancel, limits and all the others. It
// checks a request, calls the packages that own the data, and builds the reply.
//
// A request is declared in package schema, and routed in [Server.answerRequest].
package api

import (
	"bytes"
	"context"
	"errors"
	"strings"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/dispatch"
	"github.com/taskweir/taskweir/coordinator/internal/events"
	"github.com/taskweir/taskweir/coordinator/internal/intake"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/coordinator/internal/roster"
	"github.com/taskweir/taskweir/coordinator/internal/schedules"
	"github.com/taskweir/taskweir/coordinator/internal/tasks"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
)

// Bounds on the goroutines that answer requests.
const (
	maxRequests = 128
	maxWaiters  = 10_000 // requests that wait for a final state
)

// maxRequestBytes holds whatever the server's max_payload is.
const maxRequestBytes = 1 << 20

// A Server answers one replica's share of the requests.
type Server struct {
	Store      *store.Store
	Roster     *roster.Roster
	Lookup     *lookup.Reader
	Dispatcher *dispatch.Dispatcher
	Tasks      *tasks.Writer
	Events     *events.Publisher
	Intake     *intake.Intake
	Schedules  *schedules.Scheduler
	Endpoint   *transport.Endpoint
	Shutdown   loop.Shutdown

	waiters errgroup.Group
	endings endings
}

// Subscribe starts to take requests.
func (srv *Server) Subscribe() error {
	srv.waiters.SetLimit(maxWaiters)
	e := srv.Endpoint
	return errors.Join(
		e.Listen(e.OwnSubject("final.>"), srv.endings.receive),
		e.Handle(e.Namespace.API("*"), maxRequests, srv.answerRequest),
		e.Handle(protocol.UsageSubject(e.Namespace), maxUsageRequests, srv.answerUsage),
	)
}

// Wait returns when the requests that wait for tasks have been answered.
func (srv *Server) Wait() error { return srv.waiters.Wait() }

// answerRequest routes a client's request.
func (srv *Server) answerRequest(ctx context.Context, msg *nats.Msg) {
	if len(msg.Data) > maxRequestBytes {
		srv.Endpoint.Refuse(msg, schema.Errorf(schema.CodeTooLarge, "the request has %d bytes, and the limit is %d", len(msg.Data), maxRequestBytes))
		return
	}
	switch op := schema.Operation(msg.Subject[strings.LastIndexByte(msg.Subject, '.')+1:]); op {
	case schema.OpRun:
		if err := srv.Intake.SubmitRun(ctx, msg); err != nil {
			srv.Endpoint.Refuse(msg, err)
		}
	case schema.OpGet:
		srv.answerGet(ctx, msg)
	case schema.OpCancel:
		answer(ctx, srv, msg, srv.cancel)
	case schema.OpRetry:
		answer(ctx, srv, msg, srv.retry)
	case schema.OpWatch:
		answer(ctx, srv, msg, srv.watch)
	case schema.OpList:
		answer(ctx, srv, msg, srv.list)
	case schema.OpStats:
		answer(ctx, srv, msg, srv.stats)
	case schema.OpDelete:
		answer(ctx, srv, msg, srv.Tasks.Delete)
	case schema.OpBulk:
		answer(ctx, srv, msg, srv.bulk)
	case schema.OpJob:
		srv.answerJob(ctx, msg)
	case schema.OpLimits:
		answer(ctx, srv, msg, srv.Dispatcher.SetLimits)
	case schema.OpGetLimits:
		answer(ctx, srv, msg, srv.getLimits)
	case schema.OpWorkers:
		answer(ctx, srv, msg, srv.workers)
	case schema.OpGraph:
		answer(ctx, srv, msg, srv.nodes)
	case schema.OpResume:
		answer(ctx, srv, msg, srv.resume)
	case schema.OpHistory:
		answer(ctx, srv, msg, srv.history)
	case schema.OpSetSchedule:
		answer(ctx, srv, msg, srv.Schedules.Set)
	case schema.OpSchedules:
		answer(ctx, srv, msg, srv.Schedules.List)
	case schema.OpPauseSchedule:
		answer(ctx, srv, msg, srv.Schedules.Pause)
	case schema.OpUnpauseSchedule:
		answer(ctx, srv, msg, srv.Schedules.Unpause)
	case schema.OpDeleteSchedule:
		answer(ctx, srv, msg, srv.Schedules.Delete)
	default:
		srv.Endpoint.Refuse(msg, transport.Invalidf("%.64q is not an operation of this coordinator", op))
	}
}

func answer[Request, Reply any](ctx context.Context, srv *Server, msg *nats.Msg, operation func(context.Context, Request) (Reply, error)) {
	request, err := decodeRequest[Request](msg)
	if err != nil {
		srv.Endpoint.Refuse(msg, err)
		return
	}
	reply, err := operation(ctx, request)
	transport.Respond(srv.Endpoint, msg.Reply, reply, err)
}

// decodeRequest decodes a request. An empty body counts as an empty object.
func decodeRequest[Request any](msg *nats.Msg) (request Request, err error) {
	if len(bytes.TrimSpace(msg.Data)) == 0 {
		return request, nil
	}
	if err := codec.UnmarshalStrict(msg.Data, &request); err != nil {
		return request, transport.Invalid(err)
	}
	return request, nil
}

func (srv *Server) getLimits(ctx context.Context, _ struct{}) (schema.Limits, error) {
	return srv.Dispatcher.ReadLimits(ctx)
}
