package cli

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/output"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

// A client's role may wait for a job, but not list its tasks.
func TestAWaitOutlastsALookThatIsNotPermitted(t *testing.T) {
	t.Parallel()
	url := natsWithoutListing(t)
	nc := testbed.Connect(t, url, nats.UserInfo("admin", "secret"))
	co, err := coordinator.New(t.Context(), nc, coordinator.Config{Logger: testbed.Logger(t)})
	if err != nil {
		t.Fatal(err)
	}
	testbed.Background(t, "coordinator", co.Run)
	c, err := client.New(nc, client.Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	if _, err := c.Publish(t.Context(), schema.Submission{Type: "unhandled", Job: "crawl"}); err != nil {
		t.Fatal(err)
	}

	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	root := (&app{stderr: log, print: output.Printer{Out: io.Discard}}).root()
	root.SetArgs([]string{"job", "wait", "crawl", "--nats", url, "--nats-user", "client", "--nats-password", "secret"})
	ctx, interrupt := context.WithCancel(t.Context())
	ended := make(chan error, 1)
	go func() { ended <- root.ExecuteContext(ctx) }()
	testbed.Eventually(t, "the wait to be explained", func() bool {
		text, _ := os.ReadFile(log.Name())
		return len(ended) > 0 || strings.Contains(string(text), "no worker handles type")
	})
	if len(ended) > 0 {
		t.Errorf("the wait ended by itself")
	}
	interrupt()
	t.Log(<-ended)
}

func natsWithoutListing(t *testing.T) (url string) {
	t.Helper()
	noListing := &server.Permissions{Publish: &server.SubjectPermission{Deny: []string{schema.DefaultNamespace.API(schema.OpList)}}}
	s, err := server.NewServer(&server.Options{
		Host: "127.0.0.1", Port: server.RANDOM_PORT, NoSigs: true, NoLog: true, JetStream: true, StoreDir: t.TempDir(),
		Users: []*server.User{{Username: "admin", Password: "secret"}, {Username: "client", Password: "secret", Permissions: noListing}},
	})
	if err != nil {
		t.Fatal(err)
	}
	s.Start()
	t.Cleanup(func() {
		s.Shutdown()
		s.WaitForShutdown()
	})
	if !s.ReadyForConnections(testbed.Patience) {
		t.Fatal("NATS did not start")
	}
	return s.ClientURL()
}
