// Package orphan reaps the processes that the kernel hands to process 1, or to a
// subreaper, when their parents die. In any other process it does nothing.
//
// A wait for any child would take the exit status of one that [exec.Cmd.Wait] is
// about to ask for. So this package reaps only in the process groups that it is
// given, and never a child that was started through it.
package orphan

import (
	"os/exec"
	"sync"
)

// anyGroup stands for every process group.
const anyGroup = 0

var (
	// starting keeps the reaper from a child that has ended before it is in started.
	starting sync.RWMutex

	mu      sync.Mutex // guards what follows
	started = map[int]bool{}
	groups  = map[int]bool{}

	wake = make(chan struct{}, 1)
)

// Start is [exec.Cmd.Start] for a child that is left to [Wait].
func Start(cmd *exec.Cmd) error {
	if !adopts() {
		return cmd.Start()
	}
	starting.RLock()
	defer starting.RUnlock()
	if err := cmd.Start(); err != nil {
		return err
	}
	update(func() { started[cmd.Process.Pid] = true })
	return nil
}

// Wait is [exec.Cmd.Wait] for a child of [Start].
func Wait(cmd *exec.Cmd) error {
	defer update(func() { delete(started, cmd.Process.Pid) })
	return cmd.Wait()
}

// ReapGroup reaps the orphans in a process group, for as long as the group exists.
func ReapGroup(id int) { update(func() { groups[id] = true }) }

// ReapAll reaps every orphan from now on. It is for a program that starts all its
// children through [Start].
func ReapAll() { ReapGroup(anyGroup) }

// update makes a change, and has the reaper look again.
func update(change func()) {
	if !adopts() {
		return
	}
	mu.Lock()
	defer mu.Unlock()
	change()
	select {
	case wake <- struct{}{}:
	default:
	}
}
