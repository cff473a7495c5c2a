package testbed

import (
	"context"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"
)

// A RedisServer is a redis-server process.
type RedisServer struct {
	t    testing.TB
	addr string
	dir  string
	args []string // come before the arguments that all servers have
	// certs is nil for a server without TLS.
	certs *Certificates

	mu      sync.Mutex
	running *Process // nil while stopped
}

// Redis starts an empty server.
func Redis(t testing.TB) *RedisServer {
	t.Helper()
	return startRedis(t, nil)
}

// Redis is [Redis] with TLS only, and client certificates.
func (c *Certificates) Redis(t testing.TB) *RedisServer {
	t.Helper()
	return startRedis(t, c)
}

func startRedis(t testing.TB, certs *Certificates, args ...string) *RedisServer {
	t.Helper()
	s := &RedisServer{t: t, addr: FreeAddr(t), dir: t.TempDir(), args: args, certs: certs}
	t.Cleanup(s.Stop)
	s.Start()
	return s
}

// Addr returns the server's host and port.
func (s *RedisServer) Addr() string { return s.addr }

// URL returns the server's URL.
func (s *RedisServer) URL() string { return "redis://" + s.addr }

// Start starts a stopped server again on the same port. It holds what the last
// SAVE command wrote, or nothing.
func (s *RedisServer) Start() {
	s.t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.running != nil {
		return
	}
	path, err := exec.LookPath("redis-server")
	if err != nil {
		s.t.Fatalf("this test needs redis-server: install it, or run `make test`, which does: %v", err)
	}
	args := slices.Concat(s.args, []string{"--bind", loopback, "--port", s.port(), "--dir", s.dir})
	if c := s.certs; c != nil {
		args = append(args, "--port", "0", "--tls-port", s.port(), "--tls-replication", "yes", "--tls-cluster", "yes",
			"--tls-ca-cert-file", c.CA, "--tls-cert-file", c.Cert, "--tls-key-file", c.Key)
	}
	ready := "+monitor"
	if !slices.Contains(args, "--sentinel") {
		args = append(args, "--save", "", "--appendonly", "no", "--repl-diskless-sync-delay", "0")
		ready = "to accept connections"
	}
	s.running = launch(s.t, exec.Command(path, args...)) //nolint:gosec // the arguments are ours
	s.running.WaitFor(ready)
}

// Do runs a command and returns its answer as text. It fails the test on an error.
func (s *RedisServer) Do(args ...any) string {
	s.t.Helper()
	answer, err := s.try(args...)
	if err != nil {
		s.t.Fatalf("%v at %s: %v", args, s.addr, err)
	}
	return answer
}

func (s *RedisServer) try(args ...any) (string, error) {
	options := &redis.Options{Addr: s.addr, Protocol: 2, ReadTimeout: Patience, MaxRetries: -1}
	if s.certs != nil {
		options.TLSConfig = s.certs.Config
	}
	client := redis.NewClient(options)
	defer client.Close()
	answer, err := client.Do(context.Background(), args...).Result()
	return fmt.Sprint(answer), err
}

// Await runs a command until its answer contains text.
func (s *RedisServer) Await(text string, args ...any) {
	s.t.Helper()
	Eventually(s.t, fmt.Sprintf("%q in the answer to %v at %s", text, args, s.addr), func() bool {
		answer, err := s.try(args...)
		return err == nil && strings.Contains(answer, text)
	})
}

func (s *RedisServer) port() string { return strconv.Itoa(portOf(s.addr)) }

// Freeze makes the server hang for the rest of the test. It still accepts connections.
func (s *RedisServer) Freeze() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running.Signal(syscall.SIGSTOP)
}

// Stop kills the server, if it runs.
func (s *RedisServer) Stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.running != nil {
		s.running.Kill()
		s.running = nil
	}
}
