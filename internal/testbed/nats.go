package testbed

import (
	"os"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// storeBytes is the storage that a test server offers to streams. It is set so
// that tests do not depend on the free space of the disk.
const storeBytes = 1 << 40

// A NATSServer is a JetStream server inside the test process.
type NATSServer struct {
	t    testing.TB
	addr string
	dir  string

	mu      sync.Mutex
	running *server.Server // nil while stopped
}

// NATS starts a server with empty storage.
func NATS(t testing.TB) *NATSServer {
	t.Helper()
	s := &NATSServer{t: t, addr: FreeAddr(t), dir: t.TempDir()}
	t.Cleanup(s.Stop)
	s.Start()
	return s
}

// Addr returns the server's host and port.
func (s *NATSServer) Addr() string { return s.addr }

// URL returns the server's URL.
func (s *NATSServer) URL() string { return "nats://" + s.addr }

// Connect returns a new connection to the server. See [Connect].
func (s *NATSServer) Connect(t testing.TB, opts ...nats.Option) *nats.Conn {
	t.Helper()
	return Connect(t, s.URL(), opts...)
}

// Start starts a stopped server again, on the same port and with the same data.
func (s *NATSServer) Start() {
	s.t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	// The last server's listener may live on for a moment, in a child that is being forked.
	Eventually(s.t, "NATS to listen on "+s.addr, func() bool { return s.running != nil || s.listen() })
	if !s.running.ReadyForConnections(Patience) {
		s.t.Fatalf("NATS did not start on %s", s.addr)
	}
}

func (s *NATSServer) listen() bool {
	s.t.Helper()
	started, err := server.NewServer(&server.Options{
		Host: loopback, Port: portOf(s.addr), NoSigs: true, NoLog: true,
		JetStream: true, StoreDir: s.dir, JetStreamMaxStore: storeBytes, JetStreamMaxMemory: 1 << 30,
	})
	if err != nil {
		s.t.Fatalf("configure NATS: %v", err)
	}
	if started.Start(); started.Addr() == nil {
		started.Shutdown()
		started.WaitForShutdown()
		return false
	}
	s.running = started
	return true
}

// Stop shuts the server down, if it runs.
func (s *NATSServer) Stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.running != nil {
		s.running.Shutdown()
		s.running.WaitForShutdown()
		s.running = nil
	}
}

// CrashCopy starts a second server on a copy of this one's files, which is what a kill would
// leave of them. No write may be under way.
func (s *NATSServer) CrashCopy() *NATSServer {
	s.t.Helper()
	other := &NATSServer{t: s.t, addr: FreeAddr(s.t), dir: s.t.TempDir()}
	if err := os.CopyFS(other.dir, os.DirFS(s.dir)); err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(other.Stop)
	other.Start()
	return other
}

// Connect returns a connection to url that reconnects quickly and for ever, and
// is closed when the test ends.
func Connect(t testing.TB, url string, opts ...nats.Option) *nats.Conn {
	t.Helper()
	nc, err := nats.Connect(url, append([]nats.Option{
		nats.Timeout(Patience),
		nats.MaxReconnects(-1),
		nats.ReconnectWait(20 * time.Millisecond),
		nats.ReconnectJitter(10*time.Millisecond, 10*time.Millisecond),
	}, opts...)...)
	if err != nil {
		t.Fatalf("connect to %s: %v", url, err)
	}
	t.Cleanup(nc.Close)
	return nc
}
