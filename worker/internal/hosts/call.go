package hosts

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker/internal/process"
)

// A call is a task that a host is running.
type call struct {
	command Command
	report  func(progress []byte)
	// retireWhenIdle keeps further tasks from a host that is about to be signaled.
	retireWhenIdle func()

	sent     chan struct{} // closed when the command is written, or cannot be
	unsent   bool          // set before that: the host was gone already
	answered chan struct{}
	outcome  protocol.Outcome // set before that
}

// answer handles a line from a host that is ready.
func (c *child) answer(r *reply) error {
	switch call := c.call.Load(); {
	case call == nil:
		return errors.New("it has no task")
	case r.ID != call.command.ID:
		return fmt.Errorf("the id must be that of its task, %q", call.command.ID)
	case r.ends():
		c.call.Store(nil)
		call.outcome = r.outcome()
		close(call.answered)
	case r.Progress == nil:
		return errors.New(`an answer needs "result", "error", "again" or "progress"`)
	case len(r.Progress) > schema.MaxProgressBytes:
		return fmt.Errorf("progress may have %d bytes", schema.MaxProgressBytes)
	default:
		call.report(r.Progress)
	}
	return nil
}

// run returns the host's answer, or why it is gone without one. When ctx ends the
// host is asked to stop, and killed after the grace.
func (c *child) run(ctx context.Context, call *call, grace time.Duration) (protocol.Outcome, error) {
	call.sent, call.answered = make(chan struct{}), make(chan struct{})
	c.call.Store(call)
	go func() { // a host that does not read must still be stopped
		defer close(call.sent)
		c.prints.tag(call.command.ID)
		n, _ := writeLine(c.input, call.command)
		if call.unsent = n == 0; call.unsent {
			c.kill(errors.New("does not read descriptor 3"))
		}
	}()
	select {
	case <-call.answered:
	case <-c.gone:
	case <-ctx.Done():
		c.stop(ctx, call, grace)
	}
	select {
	case <-call.answered:
		return call.outcome, nil
	default:
		<-call.sent
		return protocol.Outcome{}, c.end()
	}
}

// stop asks, kills after grace, and returns when the host has answered or is gone.
func (c *child) stop(ctx context.Context, call *call, grace time.Duration) {
	overdue := time.AfterFunc(grace, func() {
		call.retireWhenIdle()
		c.kill(fmt.Errorf("did not stop its task in %v", grace))
	})
	over := make(chan struct{})
	defer close(over)
	go func() {
		select {
		case <-process.Killed(ctx):
			if overdue.Stop() {
				c.kill(errors.New("lost its lease"))
			}
		case <-over:
		}
	}()
	if c.takesStop {
		<-call.sent
		_, _ = writeLine(c.input, Command{ID: call.command.ID, Stop: stopFor(context.Cause(ctx))}) // fails if the host is gone
	} else {
		call.retireWhenIdle()
		c.process.Ask()
		_ = c.input.Close()
	}
	select {
	case <-call.answered:
	case <-c.gone:
	}
	if !overdue.Stop() {
		call.retireWhenIdle() // the kill may be under way
	}
}
