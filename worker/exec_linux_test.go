package worker_test

import (
	"context"
	"os"
	"os/exec"
	"testing"

	"github.com/taskweir/taskweir/internal/testbed"
)

// daemon returns a command that leaves a process in a session of its own, without
// a parent. Only that process holds the lifeline, and the command waits until it does.
func daemon(line *lifeline) string {
	return `(setsid sh -c "` + line.hold() + `echo 1; exec sleep 600 >&- 2>&-" &) | head -n 1; `
}

func TestExecKillsADaemon(t *testing.T) {
	t.Parallel()
	line := newLifeline(t)
	if got, err := runCommand(t.Context(), daemon(line), "null"); got != "1" {
		t.Errorf("%s, %v", got, err)
	}
	line.readAfter(func() {})
}

func TestExecStopsAChildWithoutGroupOrEnvironment(t *testing.T) {
	t.Parallel()
	line := newLifeline(t)
	ctx, cancel := context.WithCancel(t.Context())
	failed := make(chan error, 1)
	go func() {
		_, err := runCommand(ctx, `env -i setsid sh -c "`+line.hold()+`exec sleep 600" & wait`, "null")
		failed <- err
	}()
	line.readAfter(cancel)
	if receive(t, failed) == nil {
		t.Error("a command that was stopped has succeeded")
	}
}

func TestADaemonDiesWithTheWorker(t *testing.T) {
	t.Parallel()
	line := newLifeline(t)
	cmd := exec.Command(os.Args[0], "-test.run=^TestExecChildrenDieWithTheWorker$")
	cmd.Env = append(os.Environ(), "COMMAND_OF_THE_KILLED_WORKER="+daemon(line)+"sleep 600")
	line.readAfter(testbed.Start(t, cmd).Kill)
}
