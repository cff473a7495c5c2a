package sizes

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

var echo = schema.Define[string, string]("echo")

// textOf returns a string that has the given size as JSON.
func textOf(size int) string { return strings.Repeat("x", size-len(`""`)) }

// A system is the parts that a test starts. Its helpers fail the test at an error.
type system struct {
	*testing.T
	ctx context.Context
}

// newSystem also makes the test parallel.
func newSystem(t *testing.T) system {
	t.Helper()
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 2*testbed.Patience)
	t.Cleanup(cancel)
	return system{t, ctx}
}

func (s system) check(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (s system) jetStream() string {
	return fmt.Sprintf("jetstream { store_dir: %q, max_file_store: 1TB }\n", s.TempDir())
}

// server starts NATS with the given lines of configuration.
func (s system) server(config string) *server.Server {
	s.Helper()
	path := filepath.Join(s.TempDir(), "nats.conf")
	s.check(os.WriteFile(path, fmt.Appendf(nil, "listen: %q\n%s", testbed.FreeAddr(s), config), 0o600))
	options := must(server.ProcessConfigFile(path))
	options.NoLog, options.NoSigs = true, true
	started := must(server.NewServer(options))
	started.Start()
	s.Cleanup(func() {
		started.Shutdown()
		started.WaitForShutdown()
	})
	if !started.ReadyForConnections(testbed.Patience) {
		s.Fatal("NATS did not start")
	}
	return started
}

func (s system) connect(to *server.Server) *nats.Conn { return testbed.Connect(s, to.ClientURL()) }

func (s system) coordinator(nc *nats.Conn, cfg coordinator.Config) (_ *coordinator.Coordinator, stop func()) {
	s.Helper()
	if cfg.Logger == nil {
		cfg.Logger = testbed.Logger(s)
	}
	c, err := coordinator.New(s.ctx, nc, cfg)
	s.check(err)
	return c, testbed.Background(s, "coordinator", c.Run)
}

func (s system) worker(nc *nats.Conn) {
	w := must(worker.New(nc, worker.Config{Concurrency: 8, Logger: testbed.Logger(s)}))
	worker.Handle(w, echo, func(_ context.Context, text string) (string, error) { return text, nil })
	testbed.Background(s, "worker", w.Run)
}

func (s system) client(nc *nats.Conn) *client.Client {
	c := must(client.New(nc, client.Config{RetryFor: testbed.Patience}))
	s.Cleanup(c.Close)
	return c
}

func (s system) wantEcho(future *client.Future[string], text string) {
	s.Helper()
	got, err := future.Wait(s.ctx)
	if err != nil || got != text {
		s.Fatalf("task %s gave %d bytes and the error %v, want its %d bytes back", future.ID(), len(got), err, len(text))
	}
}

// request returns a coordinator's answer. A refusal is a status with only an error.
func (s system) request(nc *nats.Conn, op schema.Operation, body string) (status schema.Status) {
	s.Helper()
	answer, err := nc.RequestWithContext(s.ctx, schema.DefaultNamespace.API(op), []byte(body))
	s.check(err)
	s.check(json.Unmarshal(answer.Data, &status))
	return status
}
