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
)

// watchdogScript acts when its input ends, as it does when the worker dies, even
// by SIGKILL. It kills the processes that have the marker $1, with any groups that
// they lead, and then its own group.
const watchdogScript = `trap '' TERM INT HUP; read line
for round in 1 2 3 4 5; do
	for file in $(grep -lsF "$1" /proc/[0-9]*/environ); do
		pid=${file#/proc/}; pid=${pid%/*}
		kill -s KILL -- "$pid" "-$pid"
	done
done
kill -s KILL 0`

// maxSweeps limits the rounds of killing, as processes can fork while they are killed.
const maxSweeps = 100

// A group is a process group. Its leader is a watchdog, which also keeps the
// group's id from being used again until the group is closed.
type group struct {
	watchdog *exec.Cmd // nil on a system without a shell
	program  *exec.Cmd
	id       int
	born     time.Time
	// marker is an entry of the environment. It stays with a process that leaves
	// the group, as a daemon does.
	marker string
}

func newGroup() (*group, error) {
	g := &group{born: time.Now(), marker: "TASKWEIR_PROCESS_GROUP=" + rand.Text()}
	watchdog := exec.Command("/bin/sh", "-c", watchdogScript, "watchdog", g.marker)
	watchdog.Env = []string{"LC_ALL=C"}
	watchdog.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	_, err := watchdog.StdinPipe() // open until Wait
	if err == nil {
		err = watchdog.Start()
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return g, nil
	case err != nil:
		return nil, fmt.Errorf("start a process group: %w", err)
	}
	g.watchdog, g.id = watchdog, watchdog.Process.Pid
	return g, nil
}

func (g *group) start(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: g.id}
	cmd.Env = append(cmd.Environ(), g.marker)
	if err := cmd.Start(); err != nil {
		return err
	}
	g.program = cmd
	if g.watchdog == nil {
		g.id = cmd.Process.Pid
	}
	return nil
}

func (g *group) ask() {
	followers := g.followers()
	g.signal(syscall.SIGTERM)
	for pid, strayed := range followers {
		if strayed {
			_ = syscall.Kill(pid, syscall.SIGTERM)
		}
	}
}

func (g *group) kill() {
	if g.program != nil {
		g.signal(syscall.SIGSTOP) // at once, as a sweep takes time
		g.sweep()                 // first, while those without the marker still have their parents
	}
	g.signal(syscall.SIGKILL)
}

// sweep kills followers until it finds no new ones.
func (g *group) sweep() {
	killed := map[int]bool{}
	for range maxSweeps {
		before := len(killed)
		for pid := range g.followers() {
			killed[pid] = true
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
		if len(killed) == before {
			return
		}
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
		_ = g.watchdog.Wait() // reports the kill
	}
}
