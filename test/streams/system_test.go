package streams

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// A system is one test's own Taskweir. Its methods fail the test on any error.
type system struct {
	*testing.T
	ctx    context.Context
	url    string
	config coordinator.Config
	js     jetstream.JetStream
	client *client.Client

	mu  sync.Mutex
	log strings.Builder
}

// startNATS starts a server with empty storage from the text of a configuration file. jetStream goes
// inside its jetstream block, and rest after it.
func startNATS(t *testing.T, addr, jetStream, rest string) *server.Server {
	t.Helper()
	dir := t.TempDir()
	if !strings.Contains(jetStream, "max_file_store") {
		jetStream += "\nmax_file_store: 1TB"
	}
	path, text := filepath.Join(dir, "nats.conf"), fmt.Sprintf("listen: %q\njetstream {\nstore_dir: %q\n%s\n}\n%s\n", addr, dir, jetStream, rest)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	options, err := server.ProcessConfigFile(path)
	if err != nil {
		t.Fatal(err)
	}
	options.NoSigs, options.NoLog = true, true
	return runNATS(t, options)
}

func runNATS(t *testing.T, options *server.Options) (started *server.Server) {
	t.Helper()
	testbed.Eventually(t, "NATS to listen", func() bool {
		var err error
		if started, err = server.NewServer(options.Clone()); err != nil {
			t.Fatal(err)
		}
		started.Start()
		if started.Addr() == nil {
			stopNATS(started)
			return false
		}
		return true
	})
	t.Cleanup(func() { stopNATS(started) })
	return started
}

func stopNATS(s *server.Server) {
	s.Shutdown()
	s.WaitForShutdown()
}

// account returns the configuration of an account with the given JetStream limits, which all connections use.
func account(limits string) string {
	return fmt.Sprintf("accounts { APP { jetstream { %s }, users: [{user: app}] } }\nno_auth_user: app", limits)
}

func newSystem(t *testing.T, url string) *system {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*testbed.Patience)
	t.Cleanup(cancel)
	s := &system{T: t, ctx: ctx, url: url}
	s.config = coordinator.Config{Lease: time.Hour, Logger: slog.New(slog.NewTextHandler(s, nil))}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(s.logged())
		}
	})
	nc := testbed.Connect(t, url)
	var err error
	s.js, err = jetstream.New(nc)
	s.check(err)
	s.client, err = client.New(nc, client.Config{RetryFor: testbed.Patience})
	s.check(err)
	t.Cleanup(s.client.Close)
	return s
}

func (s *system) Write(line []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.log.Write(line)
}

func (s *system) logged() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.log.String()
}

func (s *system) awaitLog(text string) {
	s.Helper()
	testbed.Eventually(s, "the log to say: "+text, func() bool { return strings.Contains(s.logged(), text) })
}

func (s *system) check(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *system) wantError(err error, cause string) {
	s.Helper()
	if err == nil || !strings.Contains(err.Error(), cause) {
		s.Fatalf("got the error %v, want one about %q", err, cause)
	}
}

func (s *system) newCoordinator() (*coordinator.Coordinator, error) {
	return coordinator.New(s.ctx, testbed.Connect(s, s.url, nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})), s.config)
}

func (s *system) addCoordinator() (co *coordinator.Coordinator, stop func()) {
	s.Helper()
	co, err := s.newCoordinator()
	s.check(err)
	return co, testbed.Background(s, "coordinator", co.Run)
}

// addWorker starts a worker with two types: echo returns its args, and inflate as many bytes as its args say.
func (s *system) addWorker() (stop func()) {
	s.Helper()
	w, err := worker.New(testbed.Connect(s, s.url), worker.Config{Concurrency: 4, Logger: s.config.Logger, DrainTimeout: time.Second})
	s.check(err)
	s.check(w.Register("echo", func(_ context.Context, task *worker.Task) (json.RawMessage, error) { return task.Args, nil }))
	s.check(w.Register("inflate", func(_ context.Context, task *worker.Task) (json.RawMessage, error) {
		var size int
		err := json.Unmarshal(task.Args, &size)
		return text("x", size), err
	}))
	return testbed.Background(s, "worker", w.Run)
}

// text returns a JSON string of n letters.
func text(letter string, n int) json.RawMessage { return []byte(`"` + strings.Repeat(letter, n) + `"`) }

// large is a size of args that puts them in a blob.
const large = 100 << 10

func (s *system) submit(submission schema.Submission) (id string) {
	s.Helper()
	ids, err := s.client.Publish(s.ctx, submission)
	s.check(err)
	return ids[0]
}

func (s *system) wait(id string) schema.Status {
	s.Helper()
	status, err := s.client.Wait(s.ctx, id)
	s.check(err)
	return status
}

// echo runs a task that needs every stream but the bundles.
func (s *system) echo(id, letter string) {
	s.Helper()
	s.wantEcho(s.submit(schema.Submission{Type: "echo", ID: id, Job: "job", Args: text(letter, large)}), letter)
}

func (s *system) wantEcho(id, letter string) {
	s.Helper()
	if status := s.wait(id); string(status.Result) != string(text(letter, large)) {
		s.Fatalf("%s is %s with the result %.20s and the error %v, want it to echo %s", id, status.State, status.Result, status.Error, letter)
	}
}

func (s *system) awaitQueued(n int) {
	s.Helper()
	testbed.Eventually(s, fmt.Sprint(n, " tasks to be queued"), func() bool {
		stats, err := s.client.Stats(s.ctx)
		return err == nil && stats.Queued == n
	})
}

func (s *system) stream(name string) jetstream.Stream {
	s.Helper()
	stream, err := s.js.Stream(s.ctx, name)
	s.check(err)
	return stream
}

const (
	meta    = "taskweir~META"
	records = "taskweir~RECORDS"
	blobs   = "taskweir~BLOBS"
	tags    = "taskweir~TAGS"
	intake  = "taskweir~INTAKE"
	bundles = "OBJ_taskweir-bundles"

	consumer = "coordinators"
)

var allStreams = []string{meta, records, blobs, tags, intake, bundles}
