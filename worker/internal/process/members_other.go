//go:build unix && !linux

package process

import (
	"fmt"
	"os/exec"
	"strings"
)

// followers finds none, as that takes Linux's /proc.
func (g *group) followers() map[int]int { return nil }

// empty reports whether the watchdog alone is left.
func (g *group) empty() bool {
	residents := g.residentBytes()
	delete(residents, g.id)
	return len(residents) == 0
}

func (g *group) memory() (bytes int64) {
	for _, resident := range g.residentBytes() {
		bytes += resident
	}
	return bytes
}

// residentBytes returns the memory of each living process in the process group.
func (g *group) residentBytes() map[int]int64 {
	residents := map[int]int64{}
	table, _ := exec.Command("ps", "-A", "-o", "pid=", "-o", "pgid=", "-o", "rss=").Output()
	for row := range strings.Lines(string(table)) {
		var pid, id int
		var kibibytes int64
		if _, err := fmt.Sscan(row, &pid, &id, &kibibytes); err == nil && id == g.id && kibibytes > 0 {
			residents[pid] = kibibytes << 10
		}
	}
	return residents
}
