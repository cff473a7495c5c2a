//go:build unix

package faults

import (
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/taskweir/taskweir/internal/testbed"
)

func init() {
	addFaults(
		fault{"Redis emptied", partRedis, 0, func(s *system, _ int) func() {
			s.redis.Master().Do("FLUSHALL")
			return func() {}
		}},
		fault{"Redis key lost", partRedis, 0, loseKey},
		fault{"Redis at maxmemory", partRedis, 2 * lease, func(s *system, _ int) func() {
			master := s.redis.Master()
			master.Do("CONFIG", "SET", "maxmemory", 1)
			return func() { master.Do("CONFIG", "SET", "maxmemory", 0) }
		}},
		fault{"Redis killed and restarted empty", partRedis, 2 * lease, killRedis},
		fault{"Redis rolled back", partRedis, lease, func(s *system, _ int) func() {
			master := s.redis.Master()
			master.Do("SAVE")
			return together(master.Stop, master.Start)
		}},
		fault{"Redis killed and failed over", partRedis, 0, func(s *system, _ int) func() {
			s.redis.Failover()
			return s.followRedisMaster
		}},
		fault{"Redis frozen and failed over", partRedis, 0, freezeRedis},
	)
}

// loseKey deletes one key of each namespace, as an eviction or an operator's slip does.
func loseKey(s *system, victim int) func() {
	const deleteOne = `
		local keys = redis.call('KEYS', ARGV[1])
		table.sort(keys)
		return #keys > 0 and redis.call('DEL', keys[ARGV[2] % #keys + 1]) or 0`
	for _, ns := range namespaces {
		s.redis.Master().Await("1", "EVAL", deleteOne, 0, "*{"+string(ns)+"}*", victim)
	}
	return func() {}
}

// killRedis takes the sentinel down too, so that there is no master for a while.
func killRedis(s *system, _ int) func() {
	master, sentinel := s.redis.Master(), s.redis.Sentinel()
	dir := strings.TrimSuffix(strings.TrimPrefix(master.Do("CONFIG", "GET", "dir"), "[dir "), "]")
	sentinel.Stop()
	master.Stop()
	if err := os.Remove(filepath.Join(dir, "dump.rdb")); err != nil && !errors.Is(err, fs.ErrNotExist) {
		s.t.Fatal(err)
	}
	return together(master.Start, sentinel.Start)
}

var processID = regexp.MustCompile(`process_id:(\d+)`)

// freezeRedis stops the master until the sentinel has replaced it. For a second
// after it resumes there are two masters, and each has coordinators that use it.
func freezeRedis(s *system, _ int) func() {
	old := s.redis.Master()
	pid, _ := strconv.Atoi(processID.FindStringSubmatch(old.Do("INFO", "server"))[1])
	signal := func(sig syscall.Signal) {
		if err := syscall.Kill(pid, sig); err != nil {
			s.t.Fatal(err)
		}
	}
	signal(syscall.SIGSTOP)
	return func() {
		testbed.Eventually(s.t, "the sentinel to name a new master", func() bool { return s.redis.Master() != old })
		signal(syscall.SIGCONT)
		time.Sleep(time.Second)
		s.followRedisMaster()
		host, port, _ := net.SplitHostPort(s.redis.Master().Addr())
		old.Do("REPLICAOF", host, port)
	}
}
