package api

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

const (
	// maxWait bounds a wait, so that a request whose sender is gone does not stay for ever.
	maxWait = 10 * time.Minute
	// rereadAfter is how often a waiting request reads again, in case an event was lost.
	rereadAfter = 2 * time.Second
)

// A look returns the current reply to a request, and a task whose end would change that reply.
// pending.Record is nil if there is nothing to wait for.
type look[Reply any] func(context.Context) (reply Reply, pending record.Ref, err error)

// answerWhenDone answers once nothing is pending, or when the wait ends.
func answerWhenDone[Reply any](ctx context.Context, srv *Server, msg *nats.Msg, wait schema.Duration, look look[Reply]) {
	if wait < 0 {
		srv.Endpoint.Refuse(msg, transport.Invalidf(`field "wait" must not be negative: %v`, wait))
		return
	}
	deadline := time.Now().Add(min(time.Duration(wait), maxWait))
	reply, pending, err := look(ctx)
	if err != nil || wait == 0 || pending.Record == nil {
		transport.Respond(srv.Endpoint, msg.Reply, reply, err)
		return
	}
	if !srv.waiters.TryGo(func() error {
		for err == nil && pending.Record != nil && time.Now().Before(deadline) {
			round, cancel := context.WithTimeout(context.WithoutCancel(ctx), rereadAfter+transport.RequestTimeout)
			if err = srv.awaitEnd(round, pending, min(time.Until(deadline), rereadAfter)); err == nil {
				reply, pending, err = look(round)
			}
			cancel()
		}
		transport.Respond(srv.Endpoint, msg.Reply, reply, err)
		return nil
	}) {
		srv.Endpoint.Refuse(msg, fmt.Errorf("%d requests are waiting already; follow many tasks with reply_to or watch", maxWaiters))
	}
}

// awaitEnd waits up to timeout for a task to end. It watches the task like a client, on a subject
// that all requests for this task share.
func (srv *Server) awaitEnd(ctx context.Context, t record.Ref, timeout time.Duration) error {
	subject := srv.Endpoint.OwnSubject("final." + string(t.Record.Name()) + "." + strconv.Itoa(t.Index))
	ended, stop := srv.endings.expect(subject)
	defer stop()

	// The task may have ended before this wait began.
	records, err := srv.Store.Read(ctx, []record.Name{t.Record.Name()})
	if err != nil || !records[0].Holds(t.Index) {
		return err
	}
	task := []record.Selection{records[0].Select(record.Member(t.Index))}
	err = srv.Tasks.AddWatcher(ctx, record.Watcher{Subject: subject, Interest: record.FinalEvents}, task)
	if err != nil || task[0].Members&task[0].Record.Unfinished() == 0 && !t.Task().State.Final() {
		return err
	}
	select {
	case <-ended:
	case <-time.After(timeout):
	case <-srv.Shutdown:
		return loop.ErrStopping
	}
	return nil
}
