package client_test

import (
	"context"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

func TestClosingEndsCallsAndFutures(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(*client.Client, *nats.Conn){
		"the client":     func(c *client.Client, _ *nats.Conn) { c.Close() },
		"the connection": func(_ *client.Client, nc *nats.Conn) { nc.Close() },
		"by a drain":     func(_ *client.Client, nc *nats.Conn) { _ = nc.Drain() },
	} {
		t.Run(name, func(t *testing.T) {
			ctx, f := begin(t), newFake(t)
			nc := f.server.Connect(t)
			c := newClient(t, nc, client.Config{})
			done, pending := must(client.Submit(ctx, c, square, 3)), must(client.Submit(ctx, c, square, 4, client.WithCancelOn(ctx)))
			f.change(completed(done.ID(), 9))
			wantResult(ctx, t, done, 9)

			f.on(schema.OpStats, func(int, func() string) string { return noAnswer })
			unanswered := make(chan error)
			go func() {
				_, err := c.Stats(ctx)
				unanswered <- err
			}()
			f.await(schema.OpStats, 1)

			end(c, nc)
			wantError(t, <-unanswered, client.ErrClosed)
			wantFailure(ctx, t, pending, client.ErrClosed)
			wantResult(ctx, t, done, 9)
			_, err := client.Submit(ctx, c, square, 5)
			wantError(t, err, client.ErrClosed)
			wantNothingRemembered(t, c)
			if cancels := f.received(schema.OpCancel); len(cancels) > 0 {
				t.Errorf("closing sent the cancels %q", cancels)
			}
		})
	}
}

func TestCloseLeavesTheConnectionAsItWas(t *testing.T) {
	t.Parallel()
	nc := testbed.NATS(t).Connect(t)
	newClient(t, nc, client.Config{}).Close()
	if err := nc.Flush(); err != nil || nc.NumSubscriptions() != 0 {
		t.Errorf("the connection has %d subscriptions, and gives %v", nc.NumSubscriptions(), err)
	}
	nc.Close()
	_, err := client.New(nc, client.Config{})
	wantError(t, err, nats.ErrConnectionClosed)
}

func TestCloseSendsTheCancelsThatArePending(t *testing.T) {
	ctx, f := begin(t), newFake(t)
	c := f.client()
	life, end := context.WithCancel(ctx)
	future := must(client.Submit(ctx, c, square, 3, client.WithCancelOn(life)))
	end()
	c.Close()
	f.awaitState(future.ID(), schema.StateCanceled)
}

func TestAPendingCancelOutlastsAnOutage(t *testing.T) {
	ctx, f := begin(t), newFake(t)
	f.on(schema.OpCancel, func(n int, apply func() string) string {
		if n <= 8 { // more tries than fit in RetryFor
			return refusal(schema.CodeUnavailable)
		}
		return apply()
	})
	c := newClient(t, f.server.Connect(t), client.Config{RetryFor: time.Second})
	life, end := context.WithCancel(ctx)
	future := must(client.Submit(ctx, c, square, 3, client.WithCancelOn(life)))
	end()
	f.awaitState(future.ID(), schema.StateCanceled)
}

func TestATaskWhoseSubmitWasCutShortIsCanceled(t *testing.T) {
	ctx, f := begin(t), newFake(t)
	life, end := context.WithCancel(ctx)
	f.on(opSubmit, func(_ int, apply func() string) string {
		apply()
		end()
		return noAnswer
	})
	_, err := client.Submit(life, f.client(), square, 3, client.WithID("orphan"), client.WithCancelOn(life))
	wantError(t, err, context.Canceled)
	f.awaitState("orphan", schema.StateCanceled)
}

func TestAFinishedTaskIsUntiedFromItsContext(t *testing.T) {
	ctx, f := begin(t), newFake(t)
	c := f.client()
	futures := must(client.SubmitEach(ctx, c, square, upTo(2), client.WithCancelOn(ctx)))
	f.emit(completed(futures[0].ID(), 0), completed(futures[1].ID(), 1))
	must(client.WaitAll(ctx, futures...))
	wantNothingRemembered(t, c)
}
