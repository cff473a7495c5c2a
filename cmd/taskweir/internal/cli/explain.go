package cli

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/explain"
)

// explainWait logs why the sampled tasks do not end, until stop is called.
func (a *app) explainWait(ctx context.Context, sample explain.Sample) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	explainer := explain.Explainer{Connect: a.lookAside, Sample: sample, Say: func(n explain.Notice) {
		if n.ID == "" {
			a.warn(n.Headline, "reason", n.Reason)
		} else {
			a.warn(n.Headline, "id", n.ID, "reason", n.Reason)
		}
	}}
	var running sync.WaitGroup
	running.Go(func() { explainer.Run(ctx) })
	return func() {
		cancel()
		running.Wait()
	}
}

// explainTask is explainWait for one task, group or graph.
func (a *app) explainTask(ctx context.Context, id string) (stop func()) {
	return a.explainWait(ctx, explain.IDs(func() []string { return []string{id} }))
}

// A latestTask holds the id of the one task that stands for a wait on many.
type latestTask struct{ id atomic.Pointer[string] }

func (l *latestTask) set(id string) { l.id.Store(&id) }

func (l *latestTask) ids() []string {
	if id := l.id.Load(); id != nil {
		return []string{*id}
	}
	return nil
}

// lookAside gives look a connection of its own. On the command's, a request that the user's role may not
// make would end the command.
func (a *app) lookAside(ctx context.Context, look func(context.Context, *client.Client) error) error {
	ctx, deny := context.WithCancelCause(ctx)
	defer deny(nil)
	nc, err := a.connect(a.server, "explain", a.onDenial(deny), nats.DisconnectErrHandler(nil), nats.ReconnectHandler(nil))
	if err != nil {
		return err // the command's own connection logs an outage
	}
	defer nc.Close()
	c, err := client.New(nc, client.Config{Namespace: a.namespace})
	if err != nil {
		return err
	}
	defer c.Close()
	err = look(ctx, c)
	if errors.Is(context.Cause(ctx), nats.ErrPermissionViolation) {
		return explain.ErrDenied
	}
	return err
}

// warn logs a warning, clear of the progress bar.
func (a *app) warn(message string, attrs ...any) {
	a.progress.Aside(func() { a.logger.Warn(message, attrs...) })
}
