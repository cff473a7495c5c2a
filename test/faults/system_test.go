//go:build unix

package faults

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/test/faults/history"
)

const (
	coordinators = 3
	workers      = 4
	lease        = 2 * time.Second
	globalLimit  = 1024
	// concurrency gives the workers more room than the limit allows, even without one of them.
	concurrency = 384

	workerProgram = "github.com/taskweir/taskweir/test/faults/worker"
)

// A system is a production installation in which every link can be broken.
type system struct {
	t   *testing.T
	dir string
	log *history.Log

	nats                  []*testbed.NATSNode
	admin                 *admin
	redis                 *testbed.RedisSentinelSet
	coordinators, workers []*service
	// redisLinks belong to all coordinators but the first, which asks the sentinel.
	// They follow the master as a load balancer does: late.
	redisLinks []*testbed.Proxy
	clientLink link
	maxStorage string
}

// A link is a process's way to a server, or to each server of a cluster.
type link []*testbed.Proxy

// A service is a coordinator or a worker, across its restarts.
type service struct {
	s       *system
	name    string
	nats    link
	command func(*service) *exec.Cmd
	lives   int
	process *testbed.Process
}

func startSystem(t *testing.T, dir string) *system {
	log, err := history.Create(dir, "suite")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = log.Close() })
	log.Add(history.Event{Kind: history.Lease, Length: lease, Note: time.Now().Format(time.RFC3339Nano)})
	for typ, limit := range limits() {
		log.Add(history.Event{Kind: history.Limit, Type: typ, Count: limit})
	}
	for _, k := range kinds {
		if k.perKey > 0 {
			log.Add(history.Event{Kind: history.KeyLimit, Type: k.name, Count: k.perKey})
		}
	}

	s := &system{t: t, dir: dir, log: log, maxStorage: roomyStorage}
	s.nats = testbed.NATSCluster(t, dir)
	s.admin = newAdmin(t, s.nats)
	s.redis = testbed.RedisSentinel(t)
	s.clientLink = s.newNATSLink(0)
	for i := range coordinators {
		redisURL := s.redis.URL()
		if i > 0 {
			proxy := testbed.NewProxy(t, s.redis.Master().Addr())
			s.redisLinks, redisURL = append(s.redisLinks, proxy), "redis://"+proxy.Addr()
		}
		s.coordinators = append(s.coordinators, s.startService("coordinator", i, func(v *service) *exec.Cmd { return s.coordinatorCommand(v, redisURL) }))
	}
	for i := range workers {
		s.workers = append(s.workers, s.startService("worker", i, s.workerCommand))
	}
	testbed.Eventually(t, "every process to be ready", s.supervise)
	return s
}

func (s *system) coordinatorCommand(v *service, redisURL string) *exec.Cmd {
	args := []string{
		"coordinator", "--nats", v.nats.urls(), "--redis", redisURL, "--replicas", "3", "--lease", lease.String(),
		"--max-storage", s.maxStorage, "--keep-completed", "1000000000", "--keep-failed", "1000000000", // all are audited
	}
	for typ, limit := range limits() {
		if typ == "" {
			args = append(args, "--max-running", fmt.Sprint(limit))
		} else {
			args = append(args, "--max-running-type", fmt.Sprint(typ, "=", limit))
		}
	}
	for _, k := range kinds {
		if k.perKey > 0 {
			args = append(args, "--max-running-per-key", fmt.Sprint(k.name, "=", k.perKey))
		}
	}
	return testbed.Command(s.t, testbed.Taskweir, args...)
}

func (s *system) workerCommand(v *service) *exec.Cmd {
	args := []string{"-nats", v.nats.urls(), "-dir", s.dir, "-name", fmt.Sprint(v.name, ".", v.lives), "-concurrency", fmt.Sprint(concurrency)}
	for _, k := range kinds {
		args = append(args, k.name)
	}
	return testbed.Command(s.t, workerProgram, args...)
}

// newNATSLink returns a link to every node, starting with the one at index first.
func (s *system) newNATSLink(first int) (l link) {
	for i := range s.nats {
		l = append(l, testbed.NewProxy(s.t, pick(s.nats, first+i).Addr()))
	}
	return l
}

func (l link) urls() string {
	var urls []string
	for _, proxy := range l {
		urls = append(urls, "nats://"+proxy.Addr())
	}
	return strings.Join(urls, ",")
}

func (s *system) startService(role string, index int, command func(*service) *exec.Cmd) *service {
	v := &service{s: s, name: fmt.Sprint(role, "-", index), nats: s.newNATSLink(index), command: command}
	v.start()
	return v
}

func (v *service) start() {
	v.lives++
	v.process = testbed.StartLogged(v.s.t, v.command(v), filepath.Join(v.s.dir, v.name+".log"))
}

// supervise reports whether every service is ready. Like an init system, it starts
// one again that gave up because a server was away at its start. One that has been
// ready must never exit by itself.
func (s *system) supervise() (allReady bool) {
	allReady = true
	for _, v := range slices.Concat(s.coordinators, s.workers) {
		exited, ready := v.process.Exited(), strings.Contains(v.process.Output(), "msg=ready")
		if exited && ready {
			s.t.Errorf("%s exited by itself: %v", v.name, v.process.Wait())
		}
		if exited {
			v.start()
		}
		allReady = allReady && ready && !exited
	}
	for _, node := range s.nats {
		if node.Process().Exited() {
			s.t.Fatalf("%s exited by itself: %v", node.Name(), node.Process().Wait())
		}
	}
	return allReady
}

func (s *system) followRedisMaster() {
	master := s.redis.Master().Addr()
	for _, proxy := range s.redisLinks {
		proxy.Retarget(master)
	}
}

func pick[T any](among []T, victim int) T { return among[victim%len(among)] }
