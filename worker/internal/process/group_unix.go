//go:build unix

package process

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os/exec"
	"syscall"
	"time"

	"github.com/taskweir/taskweir/internal/orphan"
)

const (
	// maxSweeps limits the rounds of killing, as processes can fork while they are killed.
	maxSweeps = 100
	// deathWait is how long killed processes get to let go of their memory.
	deathWait = time.Second
)

// A group is a process group. Its leader is a watchdog, which also keeps the
// group's id from being used again until the group is closed.
type group struct {
	watchdog *watchdog // nil on a system without a shell
	program  *exec.Cmd
	id       int
	born     time.Time
	// marker is an entry of the environment. It stays with a process that leaves
	// the group, as a daemon does.
	marker string
}

func newGroup() (*group, error) {
	g := &group{born: time.Now(), marker: "TASKWEIR_PROCESS_GROUP=" + rand.Text()}
	watchdog, err := startWatchdog(g.marker)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return g, nil
	case err != nil:
		return nil, fmt.Errorf("start a process group: %w", err)
	}
	g.watchdog, g.id = watchdog, watchdog.cmd.Process.Pid
	return g, nil
}

func (g *group) start(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: g.id}
	cmd.Env = append(cmd.Environ(), g.marker)
	if err := orphan.Start(cmd); err != nil {
		return err
	}
	g.program = cmd
	if g.watchdog == nil {
		g.id = cmd.Process.Pid
	}
	orphan.ReapGroup(g.id)
	return nil
}

func (g *group) signaled() bool { return g.watchdog != nil && g.watchdog.signaled() }

func (g *group) ask() {
	followers := g.followers()
	g.signal(syscall.SIGTERM)
	for pid, group := range followers {
		if group != g.id {
			signalFollower(pid, group, syscall.SIGTERM)
		}
	}
}

func signalFollower(pid, group int, sig syscall.Signal) {
	if group > 0 && group != syscall.Getpgrp() { // the worker's own group has children that others wait for
		orphan.ReapGroup(group)
	}
	_ = syscall.Kill(pid, sig)
}

func (g *group) kill() {
	if g.program != nil {
		g.signal(syscall.SIGSTOP) // at once, as a sweep takes time
		g.sweep()                 // first, while those without the marker still have their parents
	}
	g.signal(syscall.SIGKILL)
}

// sweep kills followers until it finds no new ones, and waits for their death.
func (g *group) sweep() {
	killed := map[int]bool{}
	for range maxSweeps {
		before := len(killed)
		for pid, group := range g.followers() {
			killed[pid] = true
			signalFollower(pid, group, syscall.SIGKILL)
		}
		if len(killed) == before {
			break
		}
	}
	if len(killed) > 0 {
		pollUntil(time.Now().Add(deathWait), g.empty)
	}
}

// signal ignores errors, which say that the processes are gone already.
func (g *group) signal(sig syscall.Signal) {
	if g.id != 0 {
		_ = syscall.Kill(-g.id, sig)
	}
	if g.program == nil {
		return
	}
	// Some programs, such as timeout(1), move to a group of their own.
	if pid := g.program.Process.Pid; pid != g.id {
		if id, err := syscall.Getpgid(pid); err == nil && id == pid && g.program.Process.Signal(syscall.Signal(0)) == nil {
			_ = syscall.Kill(-pid, sig)
		}
	}
}

func (g *group) close() {
	g.kill()
	if g.watchdog != nil {
		g.watchdog.wait()
	}
}
