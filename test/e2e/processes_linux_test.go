package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

const (
	// idle is a shell's wait that a trap can interrupt.
	idle = "while :; do sleep 0.05; done"
	// takeTask is the start of a host.
	takeTask = `echo '{"ready": true}' >&4; read task <&3; `
)

// A stage is a folder in which a worker runs scripts, and they leave marks.
type stage struct {
	*system
	dir string
}

func newStage(t *testing.T) *stage {
	t.Parallel()
	testbed.Command(t, testbed.Taskweir) // builds it, before the time of the system begins to run
	return &stage{single(t, coordinator.Config{Lease: never}), t.TempDir()}
}

// command returns a worker whose handler of the type "t" is script, as the flag has it run.
func (s *stage) command(flag, script string) *exec.Cmd {
	handler := "t=" + script
	if flag == "--exec-dir" {
		// A shell writes the file: a process that this one forks meanwhile would keep it from being run.
		handler = s.t.TempDir()
		s.check(exec.Command("sh", "-c", `printf '#!/bin/sh\n%s\n' "$1" >"$0"; chmod +x "$0"`, handler+"/t", script).Run())
	}
	cmd := testbed.Command(s.t, testbed.Taskweir, "worker", "--nats", s.nats.URL(), "--drain-timeout", "2m", flag, handler)
	cmd.Dir = s.dir
	return cmd
}

func (s *stage) marked(name string) bool {
	_, err := os.Stat(filepath.Join(s.dir, name))
	return err == nil
}

func (s *stage) awaitMark(name string) {
	s.t.Helper()
	testbed.Eventually(s.t, "the mark "+name, func() bool { return s.marked(name) })
}

// children returns the state of each child of a process, by its id.
func children(parent int) map[int]string {
	states := map[int]string{}
	paths, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, path := range paths {
		stat, _ := os.ReadFile(path)
		fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
		if len(fields) > 1 && fields[1] == strconv.Itoa(parent) {
			pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			states[pid] = fields[0]
		}
	}
	return states
}

// terminateDescendants sends SIGTERM to all below a process, the oldest first.
func terminateDescendants(root int) {
	pids := []int{root}
	for i := 0; i < len(pids); i++ {
		pids = append(pids, slices.Sorted(maps.Keys(children(pids[i])))...)
	}
	for _, pid := range pids[1:] {
		_ = syscall.Kill(pid, syscall.SIGTERM) // it may have ended
	}
}

// slowCleanUp is a program whose parent dies of SIGTERM at once.
const slowCleanUp = `trap - TERM; sh -c 'trap "sleep 0.5; touch clean; exit" TERM; touch started; ` + idle + `'; true`

func TestTheWholeGroupGetsTheGrace(t *testing.T) {
	t.Parallel()
	for flag, script := range map[string]string{"--exec-dir": slowCleanUp, "--exec": slowCleanUp, "--host": takeTask + slowCleanUp} {
		t.Run(flag, func(t *testing.T) {
			s := newStage(t)
			testbed.Start(t, s.command(flag, script))
			s.submit(`{"type": "t", "id": "a"}`)
			s.awaitMark("started")
			s.cancel("a")
			s.awaitIdle()
			if !s.marked("clean") {
				t.Error("the slot is free, and the child has not finished its clean-up")
			}
		})
	}
}

func TestASignalToAllProcessesCostsNoAttempt(t *testing.T) {
	t.Parallel()
	const work = "touch started; " + idle
	for name, c := range map[string]struct{ flag, script, mark string }{
		"a command":              {"--exec", work, "started"},
		"a script with a child":  {"--exec-dir", slowCleanUp, "clean"},
		"a script that fails":    {"--exec-dir", "trap 'exit 1' TERM; " + work, "started"},
		"a script that gives up": {"--exec-dir", "trap 'exit 0' TERM; " + work, "started"},
		"a host that dies":       {"--host", takeTask + work, "started"},
		"a host that answers":    {"--host", takeTask + `trap 'echo "{\"id\": \"a\", \"error\": {\"message\": \"cut\"}}" >&4; read end <&3; exit' TERM; ` + work, "started"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStage(t)
			cmd := s.command(c.flag, c.script)
			process := testbed.Start(t, cmd)
			s.submit(`{"type": "t", "id": "a", "max_attempts": 1}`)
			s.awaitMark("started")
			terminateDescendants(cmd.Process.Pid)
			time.Sleep(200 * time.Millisecond) // the worker's signal is late
			process.Signal(syscall.SIGTERM)
			s.check(process.Wait())
			wantState(t, s.get("a"), schema.StateQueued, 0)
			s.awaitMark(c.mark)
		})
	}
}

func TestTheSignaledChildOfAGoHandlerCostsNoAttempt(t *testing.T) {
	s := newStage(t)
	died := make(chan struct{})
	stop := s.addWorker(1, handlers{"t": func(context.Context, *worker.Task) (json.RawMessage, error) {
		defer close(died)
		return nil, fmt.Errorf("convert: %w", exec.Command("sh", "-c", "kill $$").Run())
	}})
	s.submit(`{"type": "t", "id": "a", "max_attempts": 1}`)
	receive(s.system, "the child to die", died)
	stop()
	wantState(t, s.get("a"), schema.StateQueued, 0)
}

func TestASignalToTheProgramAloneCostsAnAttempt(t *testing.T) {
	s := newStage(t)
	cmd := s.command("--exec", "touch started; "+idle)
	testbed.Start(t, cmd)
	s.submit(`{"type": "t", "id": "a", "max_attempts": 1}`)
	s.awaitMark("started")
	terminateDescendants(cmd.Process.Pid)
	wantFailure(t, s.wait("a"), schema.CodeHandlerError, "143")
}

func TestAFailureOfItsOwnCostsAnAttemptInADrain(t *testing.T) {
	s := newStage(t)
	process := testbed.Start(t, s.command("--exec", "touch started; until [ -e go ]; do sleep 0.05; done; exit 3"))
	s.submit(`{"type": "t", "id": "a", "max_attempts": 1}`)
	s.awaitMark("started")
	process.Signal(syscall.SIGTERM)
	process.WaitFor("stopping")
	s.check(os.WriteFile(filepath.Join(s.dir, "go"), nil, 0o600))
	wantFailure(t, s.wait("a"), schema.CodeHandlerError, "exit status 3")
}

func TestARetryWaitsForTheKill(t *testing.T) {
	t.Parallel()
	// The first attempt holds a lock until it is killed.
	const stubborn = `trap '' TERM; exec 9>lock; flock -n 9 || touch beside; if mkdir first; then sleep 600; fi; touch second; exit 1`
	for flag, script := range map[string]string{"--exec": stubborn, "--host": takeTask + stubborn} {
		t.Run(flag, func(t *testing.T) {
			s := newStage(t)
			testbed.Start(t, s.command(flag, script))
			s.submit(`{"type": "t", "id": "a", "timeout": "1s", "backoff": "1ms", "max_attempts": 10}`)
			s.awaitMark("second")
			if s.marked("beside") {
				t.Error("the retry started beside the attempt before")
			}
		})
	}
}

// A subreaper is given orphans as process 1 is, and takes no privilege to be one.
func TestAWorkerThatIsGivenOrphansReapsThem(t *testing.T) {
	t.Parallel()
	const (
		asSubreaper = "import ctypes, os, sys; assert ctypes.CDLL(None).prctl(36, 1, 0, 0, 0) == 0; os.execv(sys.argv[1], sys.argv[1:])"
		litter      = "(sleep 600 &); (true &); (setsid sleep 600 &); (setsid true &); "
	)
	for flag, script := range map[string]string{
		"--exec": litter + "echo 7; exit 3",
		"--host": takeTask + litter + `exit 3`,
	} {
		t.Run(flag, func(t *testing.T) {
			s := newStage(t)
			cmd := exec.Command("python3", append([]string{"-c", asSubreaper}, s.command(flag, script).Args...)...)
			testbed.Start(t, cmd)
			s.submit(`{"type": "t", "id": "g", "max_attempts": 1, "each": %s}`, numbers(8))
			for i := range 8 {
				wantFailure(t, s.wait(fmt.Sprint("g#", i)), schema.CodeHandlerError, "exit status 3")
			}
			testbed.Eventually(t, "the worker to have no zombie", func() bool {
				return !slices.Contains(slices.Collect(maps.Values(children(cmd.Process.Pid))), "Z")
			})
		})
	}
}
