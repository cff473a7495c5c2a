package orphan

import (
	"errors"
	"os"
	"os/signal"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// adopts reports whether orphans become children of this process. If so, its first
// call starts the reaper, which lasts as long as the process.
var adopts = sync.OnceValue(func() bool {
	if os.Getpid() != 1 && !isSubreaper() {
		return false
	}
	ended := make(chan os.Signal, 1)
	signal.Notify(ended, unix.SIGCHLD)
	go func() {
		for {
			select {
			case <-ended:
			case <-wake:
			}
			reap()
		}
	}()
	return true
})

func isSubreaper() bool {
	var flag int32
	_, _, _ = unix.Syscall(unix.SYS_PRCTL, unix.PR_GET_CHILD_SUBREAPER, uintptr(unsafe.Pointer(&flag)), 0) // a failure leaves zero
	return flag != 0
}

func reap() {
	starting.Lock()
	defer starting.Unlock()
	mu.Lock()
	defer mu.Unlock()
	for group := range groups {
		// A child of Start hides the zombies behind it until its Wait, which wakes the reaper.
		for pid := firstZombie(group); pid != 0 && !started[pid]; pid = firstZombie(group) {
			_, _ = unix.Wait4(pid, nil, unix.WNOHANG, nil) // fails if another has reaped it
		}
		if group != anyGroup && errors.Is(unix.Kill(-group, 0), unix.ESRCH) {
			delete(groups, group)
		}
	}
}

// childInfo is the start of a siginfo_t that describes a child.
type childInfo struct {
	_   [3]int32
	_   [0]uintptr // aligns the union that follows
	pid int32
}

// firstZombie returns a child in the group that has ended, or zero. It does not reap it.
func firstZombie(group int) int {
	kind := unix.P_PGID
	if group == anyGroup {
		kind = unix.P_ALL
	}
	var info unix.Siginfo
	if unix.Waitid(kind, group, &info, unix.WEXITED|unix.WNOHANG|unix.WNOWAIT, nil) != nil {
		return 0
	}
	return int((*childInfo)(unsafe.Pointer(&info)).pid)
}
