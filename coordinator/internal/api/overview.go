package api

import (
	"context"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// stats counts the unfinished tasks. It costs the same however many there are.
func (srv *Server) stats(ctx context.Context, _ struct{}) (schema.Stats, error) {
	if _, blocked := srv.Endpoint.Log.Blocker(); !blocked { // else the wait would make the answer, which names the cause, come too late
		srv.Store.CatchUpBriefly(ctx)
	}
	counts, err := srv.Dispatcher.Stats(ctx)
	stats := schema.Stats{EndedSinceReset: counts.Ended[""], Types: make(map[string]schema.TypeStats, len(counts.Types))}
	stats.Stalls = srv.Endpoint.Log.Stalls()
	for typ, n := range counts.Types {
		stats.Types[typ] = schema.TypeStats{
			Queued: n.Queued, Scheduled: n.Scheduled, Running: n.Running, Workers: n.Workers, EndedSinceReset: counts.Ended[typ],
		}
		stats.Queued += n.Queued
		stats.Scheduled += n.Scheduled
		stats.Running += n.Running
	}
	return stats, err
}

// The bounds of a page of workers.
const (
	maxPageWorkers = 200
	maxPageBytes   = 512 << 10
)

// workers lists the live workers, sorted by session.
func (srv *Server) workers(ctx context.Context, request schema.WorkersRequest) (reply schema.WorkersReply, err error) {
	sessions, err := srv.Roster.List(ctx)
	bytes := 0
	for _, s := range sessions {
		if s.Key < request.Cursor || srv.Roster.LeaseLeft(s) <= 0 {
			continue
		}
		if len(reply.Workers) == maxPageWorkers || bytes > maxPageBytes {
			reply.Cursor = s.Key
			break
		}
		w := schema.Worker{
			Name: s.Value.Worker, Types: s.Value.Types, Labels: s.Value.Labels, Priority: s.Value.Priority,
			Running: srv.slotsOf(ctx, s.Key, s.Value.Holding), Capacity: s.Value.Capacity, SeenAt: s.Written.UTC(),
		}
		for _, warm := range s.Value.Warm {
			w.Warm = append(w.Warm, schema.Warm(warm))
		}
		text, _ := codec.Marshal(&w) // a failure shows when the reply is encoded
		reply.Workers, bytes = append(reply.Workers, w), bytes+len(text)
	}
	return reply, err
}

// slotsOf counts the slots that a session uses. While the throttle is unavailable, it returns
// stated, the number from the worker's last heartbeat.
func (srv *Server) slotsOf(ctx context.Context, session string, stated int) (slots int) {
	leases, err := srv.Dispatcher.Leases(ctx, session)
	if err != nil {
		return stated
	}
	for _, l := range leases {
		if !l.Standby {
			slots += record.Members(l.Members).Len()
		}
	}
	return slots
}
