package e2e

import (
	"errors"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/taskweir/taskweir/internal/testbed"
)

func TestServeWorksAndStopsWhileItsLogIsFull(t *testing.T) {
	t.Parallel()
	log, stderr, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	defer stderr.Close()
	for written := 1; written > 0; {
		_ = stderr.SetWriteDeadline(time.Now().Add(100 * time.Millisecond)) // the write shows if it failed
		written, err = stderr.Write(make([]byte, 1<<20))
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("fill the pipe: %v", err)
		}
	}

	addr := testbed.FreeAddr(t)
	cmd := testbed.Command(t, testbed.Taskweir, "serve", "--demo-worker", "--listen", addr, "--http", testbed.FreeAddr(t), "--data", t.TempDir())
	cmd.Stderr = stderr
	serve := testbed.Start(t, cmd)
	testbed.Eventually(t, "a task to complete", func() bool {
		return testbed.Command(t, testbed.Taskweir, "submit", "demo.echo", "1", "--wait", "--nats", "nats://"+addr).Run() == nil
	})
	serve.Signal(syscall.SIGTERM)
	if err := serve.Wait(); err != nil {
		t.Error(err)
	}
}
