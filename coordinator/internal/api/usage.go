package api

import (
	"context"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

const (
	// maxUsageRequests bounds the usage requests being answered.
	maxUsageRequests = 16
	// maxUsageNameBytes keeps a tag short enough for a subject. No task has a job or env this long.
	maxUsageNameBytes = 512
	// After usageTimeout, each remaining query gets only leastReads reads: the fewest that can answer it.
	usageTimeout = 500 * time.Millisecond
	leastReads   = 3
)

func (srv *Server) answerUsage(ctx context.Context, msg *nats.Msg) {
	var request protocol.UsageRequest
	if err := codec.Unmarshal(msg.Data, &request); err != nil {
		srv.Endpoint.Refuse(msg, transport.Invalid(err))
		return
	}
	answers, err := srv.usage(ctx, request.Queries)
	transport.Respond(srv.Endpoint, msg.Reply, protocol.UsageReply{Answers: answers}, err)
}

// usage tells a worker which jobs, environments and types have no unfinished task.
func (srv *Server) usage(ctx context.Context, queries []protocol.UsageQuery) (answers []protocol.Usage, err error) {
	if len(queries) > protocol.MaxUsageQueries {
		return nil, transport.Invalidf(`field "queries" has %d entries, and the limit is %d`, len(queries), protocol.MaxUsageQueries)
	}
	stats := sync.OnceValues(func() (schema.Stats, error) { return srv.stats(ctx, struct{}{}) })
	hurryAt := time.Now().Add(usageTimeout)
	answers = make([]protocol.Usage, len(queries))
	for i, q := range queries {
		if len(q.Job)+len(q.Env) > maxUsageNameBytes {
			return nil, transport.Invalidf("a query's name may have %d bytes", maxUsageNameBytes)
		}
		switch q.Subject {
		case protocol.Subject{}:
			err = transport.Invalidf(`a query needs "job", "env" or "type"`)
		case protocol.Subject{Job: q.Job}:
			answers[i], err = srv.tagUsage(ctx, record.JobTag(q.Job), q.Cursor, hurryAt)
		case protocol.Subject{Env: q.Env}:
			answers[i], err = srv.tagUsage(ctx, record.EnvTag(q.Env), q.Cursor, hurryAt)
		case protocol.Subject{Type: q.Type}:
			var all schema.Stats
			all, err = stats()
			n := all.Types[q.Type]
			answers[i].Finished = n.Queued+n.Scheduled+n.Running == 0
		default:
			err = transport.Invalidf(`a query takes only one of "job", "env" and "type"`)
		}
		if err != nil {
			return nil, err
		}
	}
	return answers, nil
}

// tagUsage reads from cursor up to the first record with an unfinished task.
func (srv *Server) tagUsage(ctx context.Context, tag record.Tag, cursor string, hurryAt time.Time) (usage protocol.Usage, err error) {
	after, err := parsePlace(cursor)
	if err != nil {
		return usage, err
	}
	walk := tagWalk{Server: srv, tag: tag, after: after}
	for reads := 0; !walk.over && (reads < leastReads || time.Now().Before(hurryAt)); reads++ {
		records, err := walk.next(ctx)
		if err != nil {
			return usage, err
		}
		for _, r := range records {
			if r.Unfinished() != 0 {
				return protocol.Usage{Cursor: strconv.FormatUint(r.Position-1, 10)}, nil
			}
		}
	}
	return protocol.Usage{Finished: walk.over, Cursor: strconv.FormatUint(walk.after, 10)}, nil
}
