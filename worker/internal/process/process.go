package process

import (
	"errors"
	"os/exec"
	"sync"
	"syscall"
	"time"

	"github.com/taskweir/taskweir/internal/orphan"
)

// maxPoll is the longest pause between two looks at processes that are about to end.
const maxPoll = 100 * time.Millisecond

// A Process is a running program with all that it starts. It is safe for
// concurrent use.
type Process struct {
	cmd   *exec.Cmd
	grace time.Duration

	mu       sync.Mutex // guards what follows
	group    *group     // nil once it is closed, as its id may then be another's
	signaled bool
	killAt   time.Time // the end of the grace, or zero if none has begun
}

// Start starts cmd in a group of its own. Call [Process.Wait] to free it. Once the
// group is asked to stop, grace is how long its processes may outlive the program.
func Start(cmd *exec.Cmd, grace time.Duration) (*Process, error) {
	group, err := newGroup()
	if err != nil {
		return nil, err
	}
	if err := group.start(cmd); err != nil {
		group.close()
		return nil, err
	}
	return &Process{cmd: cmd, grace: grace, group: group}, nil
}

// Wait waits for the program to exit, and then kills what it left behind. If the group
// was asked to stop, by whomever, those processes first get the rest of the grace: a
// script dies at once, while the program that it runs still cleans up. The error is that
// of [exec.Cmd.Wait].
func (p *Process) Wait() error {
	err := orphan.Wait(p.cmd)
	var killAt time.Time
	p.with(func(g *group) {
		p.signaled = p.signaled || Terminated(err) || g.signaled()
		if p.signaled && p.killAt.IsZero() {
			p.killAt = time.Now().Add(p.grace)
		}
		killAt = p.killAt
	})
	pollUntil(killAt, func() (empty bool) {
		p.with(func(g *group) { empty = g.empty() })
		return empty
	})
	p.with(func(g *group) {
		g.close()
		p.group = nil
	})
	return err
}

// Ask asks all the processes to stop.
func (p *Process) Ask() {
	p.with(func(g *group) {
		p.killAt = time.Now().Add(p.grace)
		g.ask()
	})
}

// Kill kills them.
func (p *Process) Kill() {
	p.with(func(g *group) {
		p.killAt = time.Now()
		g.kill()
	})
}

// Signaled reports whether the group has been sent SIGTERM, SIGINT or SIGHUP, whatever the
// program made of that, or whether the program has died of one.
func (p *Process) Signaled() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.signaled = p.signaled || p.group != nil && p.group.signaled()
	return p.signaled
}

// Memory returns the bytes that they take together, or zero if that cannot be found out.
func (p *Process) Memory() (bytes int64) {
	p.with(func(g *group) { bytes = g.memory() })
	return bytes
}

func (p *Process) with(use func(*group)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.group != nil {
		use(p.group)
	}
}

// Terminated reports whether err says that a process died of SIGTERM, SIGINT or SIGHUP, or
// that it exited with the status by which a shell reports such a death.
func Terminated(err error) bool {
	const shellOffset = 128
	exit, ok := errors.AsType[*exec.ExitError](err)
	if !ok || exit.ProcessState == nil {
		return false
	}
	cause := syscall.Signal(exit.ExitCode() - shellOffset)
	if status, ok := exit.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		cause = status.Signal()
	}
	return cause == syscall.SIGTERM || cause == syscall.SIGINT || cause == syscall.SIGHUP
}

// pollUntil waits until done reports true, or the deadline has passed.
func pollUntil(deadline time.Time, done func() bool) {
	for pause := time.Millisecond; time.Now().Before(deadline) && !done(); pause = min(2*pause, maxPoll) {
		time.Sleep(pause)
	}
}
