package process

import (
	"bytes"
	"os"
	"strconv"
	"strings"
	"time"
)

const (
	// youngFor is so short that the kernel's process ids cannot wrap around in it.
	youngFor = time.Second
	// maxExecPolls bounds the wait, in milliseconds, for a process in mid-exec.
	maxExecPolls = 200
)

// A member is a living process, as /proc/PID/stat describes it.
type member struct {
	pid, parent, group int
	residentPages      int64
	// loading says that it is in mid-exec, and has no environment yet.
	loading bool
}

// followers returns the process group of each member but the watchdog.
func (g *group) followers() map[int]int {
	groups := map[int]int{}
	for _, m := range g.members() {
		if m.pid != g.id {
			groups[m.pid] = m.group
		}
	}
	return groups
}

// empty reports whether the watchdog alone is left.
func (g *group) empty() bool { return len(g.followers()) == 0 }

func (g *group) memory() (bytes int64) {
	for _, m := range g.members() {
		bytes += m.residentPages * int64(os.Getpagesize())
	}
	return bytes
}

// members returns the processes that are in the process group or have the marker,
// and all their descendants.
func (g *group) members() (members []member) {
	others := map[int][]member{} // by parent
	for _, pid := range g.candidates() {
		switch m, alive := inspect(pid); {
		case !alive:
		case m.group == g.id || g.hasMarker(pid):
			members = append(members, m)
		default:
			others[m.parent] = append(others[m.parent], m)
		}
	}
	for i := 0; i < len(members); i++ {
		members = append(members, others[members[i].pid]...)
	}
	return members
}

// candidates returns the ids that members can have. Ids rise until they wrap
// around, which spares a quick program a look at every process on the machine.
func (g *group) candidates() (pids []int) {
	proc, err := os.Open("/proc")
	if err != nil {
		return nil
	}
	defer proc.Close()
	names, _ := proc.Readdirnames(0) // some are better than none
	first := 0
	if time.Since(g.born) < youngFor && lastPID() >= g.id {
		first = g.id
	}
	for _, name := range names {
		if pid, err := strconv.Atoi(name); err == nil && pid >= first {
			pids = append(pids, pid)
		}
	}
	return pids
}

// lastPID returns the id that the kernel gave out last, or zero.
func lastPID() int {
	load, _ := os.ReadFile("/proc/loadavg")
	pid, _ := strconv.Atoi(string(bytes.TrimSpace(load[bytes.LastIndexByte(load, ' ')+1:])))
	return pid
}

func (g *group) hasMarker(pid int) bool {
	path := "/proc/" + strconv.Itoa(pid) + "/environ"
	environ, err := os.ReadFile(path)
	if err == nil && len(environ) == 0 {
		for range maxExecPolls {
			if m, _ := inspect(pid); !m.loading {
				break
			}
			time.Sleep(time.Millisecond)
		}
		environ, _ = os.ReadFile(path)
	}
	return bytes.Contains(environ, []byte(g.marker))
}

// inspect treats zombies and kernel threads, which have no memory, as dead.
func inspect(pid int) (m member, alive bool) {
	// The places of the fields after the name, which can hold any character.
	const parent, group, size, resident, codeStart = 1, 2, 20, 21, 23
	stat, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	if len(fields) <= codeStart || fields[size] == "0" {
		return m, false
	}
	m.pid, m.loading = pid, fields[codeStart] == "0"
	m.parent, _ = strconv.Atoi(fields[parent])
	m.group, _ = strconv.Atoi(fields[group])
	m.residentPages, _ = strconv.ParseInt(fields[resident], 10, 64)
	return m, true
}
