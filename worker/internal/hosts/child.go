package hosts

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"time"

	"github.com/taskweir/taskweir/worker/internal/process"
)

// A child is the process of a host.
type child struct {
	process *process.Process
	input   *os.File
	prints  *prints

	ready     chan struct{}
	takesStop bool // set before ready is closed
	call      atomic.Pointer[call]

	// fault is why the worker has killed the process, if it has.
	fault atomic.Pointer[error]
	// gone is closed when the process has exited and all that it wrote is read.
	gone chan struct{}
	exit error // set before that
}

// spawn starts cmd. A host that closes its descriptor 4 must exit within timeout.
func spawn(cmd *exec.Cmd, timeout, grace time.Duration, logger *slog.Logger) (_ *child, err error) {
	c := &child{ready: make(chan struct{}), gone: make(chan struct{})}
	if c.prints, err = newPrints(logger); err != nil {
		return nil, err
	}
	ended := make(chan error, 1)
	replies, err := process.NewOutput(func(from io.Reader) { ended <- readLines(from, c.take) })
	if err != nil {
		c.prints.Finish()
		return nil, err
	}
	if err := c.start(cmd, grace, replies.Writer); err != nil {
		replies.Finish()
		c.prints.Finish()
		return nil, err
	}
	exited, watched := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(watched)
		c.watch(<-ended, exited, timeout)
	}()
	go func() {
		defer close(c.gone)
		c.exit = c.process.Wait()
		close(exited)
		_ = c.input.Close()
		replies.Finish()
		c.prints.Finish()
		<-watched
	}()
	return c, nil
}

func (c *child) start(cmd *exec.Cmd, grace time.Duration, replies *os.File) error {
	defer replies.Close()
	orders, input, err := os.Pipe()
	if err != nil {
		return err
	}
	defer orders.Close()
	c.input, cmd.Stdout, cmd.Stderr = input, c.prints.Writer, c.prints.Writer
	if err = process.PassPipes(cmd, orders, replies); err == nil {
		c.process, err = process.Start(cmd, grace)
	}
	if err != nil {
		_ = input.Close()
	}
	return err
}

// watch kills a host whose replies have ended with a fault, or without its exit.
func (c *child) watch(fault error, exited <-chan struct{}, timeout time.Duration) {
	if fault != nil {
		c.kill(fault)
		return
	}
	select {
	case <-exited:
	case <-time.After(timeout):
		c.kill(errors.New("closed descriptor 4, and did not exit"))
	}
}

// take handles a line from the host. An error ends the host.
func (c *child) take(r *reply) error {
	select {
	case <-c.ready:
		return c.answer(r)
	default:
	}
	switch {
	case r.Error != nil:
		// Set the fault here, so that this valid line is not reported as garbage.
		c.fault.CompareAndSwap(nil, new(fmt.Errorf("failed its set-up: %.2000s", r.Error.Message)))
		return r.Error
	case !r.Ready:
		return errors.New(`the first line must be {"ready": true}`)
	}
	c.takesStop = r.Stop
	close(c.ready)
	return nil
}

func (c *child) kill(fault error) {
	c.fault.CompareAndSwap(nil, &fault)
	c.process.Kill()
}

// awaitReady returns an error, and leaves no process, unless the set-up succeeds.
func (c *child) awaitReady(ctx context.Context) error {
	select {
	case <-c.ready:
		return nil
	case <-ctx.Done():
		c.kill(context.Cause(ctx))
	case <-c.gone:
	}
	return c.end()
}

// tearDown ends the input, and returns an error unless a clean exit follows.
func (c *child) tearDown(timeout time.Duration) error {
	overdue := time.AfterFunc(timeout, func() { c.kill(fmt.Errorf("did not finish its teardown in %v", timeout)) })
	defer overdue.Stop()
	if c.call.Load() == nil {
		c.prints.tag("")
	}
	_ = c.input.Close()
	if err := c.end(); c.exit != nil {
		return err
	}
	return nil
}

// end waits until the host is gone, and describes how it ended.
func (c *child) end() error {
	<-c.gone
	err := fmt.Errorf("the host exited (%w)", cmp.Or(c.exit, errors.New("exit status 0")))
	if fault := c.fault.Load(); fault != nil {
		err = fmt.Errorf("the host %w", *fault)
	}
	if tail := strings.TrimSpace(c.prints.tail); tail != "" {
		return fmt.Errorf("%w; it last printed: %s", err, tail)
	}
	return err
}
