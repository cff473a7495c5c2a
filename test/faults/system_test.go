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
	// scratchCoordinators is how many of the coordinators have one of the scratch namespace beside them.
	scratchCoordinators = 2
	// concurrency gives the workers more room than the global limit allows, even without one of them.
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
	scratchCoordinators   []*service
	// redisLinks belong to all coordinators but the first, which asks the sentinel.
	// They follow the master as a load balancer does: late.
	redisLinks []*testbed.Proxy
	clientLink link
	maxStorage map[namespace]string
	// streams is how many the coordinators have made.
	streams int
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
	// ready says that the process has been ready. Its output keeps only the latest lines.
	ready bool
}

func startSystem(t *testing.T, dir string) *system {
	log, err := history.Create(dir, "suite")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = log.Close() })
	log.Add(history.Event{Kind: history.Lease, Length: lease, Note: time.Now().Format(time.RFC3339Nano)})
	for _, ns := range namespaces {
		ns.logSettings(log)
	}

	s := &system{t: t, dir: dir, log: log, maxStorage: map[namespace]string{mainNamespace: roomyStorage, scratchNamespace: scratchStorage}}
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
		link := s.newNATSLink(i)
		s.coordinators = append(s.coordinators, s.startCoordinator(mainNamespace, i, link, redisURL))
		if i < scratchCoordinators {
			s.scratchCoordinators = append(s.scratchCoordinators, s.startCoordinator(scratchNamespace, i, link, redisURL))
		}
	}
	for i := range workers {
		s.workers = append(s.workers, s.startService(fmt.Sprint("worker-", i), s.newNATSLink(i), s.workerCommand))
	}
	testbed.Eventually(t, "every process to be ready", s.supervise)
	s.streams = len(s.admin.awaitStreams())
	return s
}

func (s *system) startCoordinator(ns namespace, index int, nats link, redisURL string) *service {
	return s.startService(fmt.Sprint(ns, "-coordinator-", index), nats, func(*service) *exec.Cmd {
		args := []string{
			"coordinator", "--nats", nats.urls(), "--redis", redisURL, "--replicas", "3", "--lease", lease.String(),
			"--max-storage", s.maxStorage[ns],
		}
		return testbed.Command(s.t, testbed.Taskweir, append(args, ns.flags()...)...)
	})
}

// coordinatorsOn returns the coordinators that share a machine, at most one of each namespace.
func (s *system) coordinatorsOn(victim int) []*service {
	machine := victim % coordinators
	if machine < scratchCoordinators {
		return []*service{s.coordinators[machine], s.scratchCoordinators[machine]}
	}
	return []*service{s.coordinators[machine]}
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

func (s *system) startService(name string, nats link, command func(*service) *exec.Cmd) *service {
	v := &service{s: s, name: name, nats: nats, command: command}
	v.start()
	return v
}

func (v *service) start() {
	v.lives++
	v.ready = false
	v.process = testbed.StartLogged(v.s.t, v.command(v), filepath.Join(v.s.dir, v.name+".log"))
}

// supervise reports whether every service is ready. Like an init system, it starts
// one again that gave up because a server was away at its start. One that has been
// ready must never exit by itself.
func (s *system) supervise() (allReady bool) {
	allReady = true
	for _, v := range slices.Concat(s.coordinators, s.scratchCoordinators, s.workers) {
		exited := v.process.Exited()
		v.ready = v.ready || strings.Contains(v.process.Output(), "msg=ready")
		if exited && v.ready {
			s.t.Errorf("%s exited by itself: %v", v.name, v.process.Wait())
		}
		if exited {
			v.start()
		}
		allReady = allReady && v.ready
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
