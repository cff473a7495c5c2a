//go:build unix

package worker_test

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

func runCommand(ctx context.Context, command, args string) (string, error) {
	result, err := worker.Exec(command)(ctx, &worker.Task{ID: "a $(b)", Attempt: 2, Args: json.RawMessage(args)})
	return string(result), err
}

func TestExecResults(t *testing.T) {
	t.Setenv("TASKWEIR_NATS", "nats://user:secret@localhost")
	t.Setenv("OTHER", "kept")
	large := `"` + strings.Repeat("x", schema.MaxValueBytes-2) + `"`
	for _, c := range []struct{ command, args, want string }{
		{"cat", `{"n": 9007199254740993, "s": "$(exit 1)"}`, `{"n": 9007199254740993, "s": "$(exit 1)"}`},
		{"cat", large, large},
		{"true", large, `""`},
		{"echo 1 2", "null", `"1 2\n"`},
		{`printf 'a\377'`, "null", `"a\ufffd"`},
		{`printf %s "$TASKWEIR_TASK_ID/$TASKWEIR_ATTEMPT/$TASKWEIR_NATS/$OTHER"`, "null", `"a $(b)/2//kept"`},
	} {
		if got, err := runCommand(t.Context(), c.command, c.args); got != c.want || err != nil {
			t.Errorf("%s: %.100s, %v; want %.100s", c.command, got, err, c.want)
		}
	}
}

func TestExecFailures(t *testing.T) {
	t.Parallel()
	_, err := runCommand(t.Context(), "yes | head -c 1000000 >&2; echo the end >&2; exit 3", "null")
	if text := err.Error(); !strings.HasPrefix(text, "exit status 3: ") || !strings.HasSuffix(text, "y\nthe end") || len(text) > 5000 {
		t.Errorf("the error of a failed command: %.100q, of %d bytes", text, len(text))
	}
	if _, err := runCommand(t.Context(), "yes", "null"); !errors.Is(err, schema.ErrTooLarge) {
		t.Errorf("endless output: %v", err)
	}
	if _, err := worker.ExecFile(filepath.Join(t.TempDir(), "missing"))(t.Context(), &worker.Task{}); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("a missing file: %v", err)
	}
}

func TestExecFileUsesNoShell(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a b; $c")
	// Not parallel: a process forked meanwhile would hold the file open for writing.
	if err := os.WriteFile(path, []byte("#!/bin/sh\ncat\n"), 0o700); err != nil {
		t.Fatal(err)
	}
	if got, err := worker.ExecFile(path)(t.Context(), &worker.Task{Args: json.RawMessage("[1]")}); string(got) != "[1]" {
		t.Errorf("%s, %v", got, err)
	}
}

// A lifeline is a named pipe that a command and its children hold open. Its end
// shows that they are all dead, whether or not anything has reaped them.
type lifeline struct {
	t      *testing.T
	path   string
	opened chan *os.File
}

func newLifeline(t *testing.T) *lifeline {
	l := &lifeline{t, filepath.Join(t.TempDir(), "lifeline"), make(chan *os.File, 1)}
	if err := syscall.Mkfifo(l.path, 0o600); err != nil {
		t.Fatal(err)
	}
	go func() {
		file, _ := os.Open(l.path)
		l.opened <- file
	}()
	return l
}

// hold is the shell command that opens the pipe as descriptor 9.
func (l *lifeline) hold() string { return "exec 9>'" + l.path + "'; " }

// readAfter calls event once the pipe is held, and returns all that was written.
func (l *lifeline) readAfter(event func()) string {
	file := receive(l.t, l.opened)
	defer file.Close()
	event()
	written := make(chan []byte, 1)
	go func() {
		data, _ := io.ReadAll(file)
		written <- data
	}()
	return string(receive(l.t, written))
}

func TestExecKillsWhatTheCommandLeavesBehind(t *testing.T) {
	t.Parallel()
	line := newLifeline(t)
	if got, err := runCommand(t.Context(), line.hold()+"sleep 600 & echo 1", "null"); got != "1" {
		t.Errorf("%s, %v", got, err)
	}
	line.readAfter(func() {})
}

func TestExecAsksFirstAndThenKills(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		trap  string
		cause error
		want  string
	}{
		"obedient":   {`trap 'echo asked >&9; exit 0' TERM; `, worker.ErrCanceled, "asked\n"},
		"stubborn":   {`trap '' TERM; `, worker.ErrTimeout, ""},
		"lease lost": {`trap '' TERM; `, worker.ErrLeaseLost, ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			line := newLifeline(t)
			ctx, cancel := context.WithCancelCause(t.Context())
			failed := make(chan error, 1)
			go func() {
				_, err := runCommand(ctx, c.trap+line.hold()+"sleep 600 & wait", "null")
				failed <- err
			}()
			if got := line.readAfter(func() { cancel(c.cause) }); got != c.want {
				t.Errorf("the command wrote %q, want %q", got, c.want)
			}
			if err := receive(t, failed); !errors.Is(err, c.cause) {
				t.Errorf("the error is %v, want %v", err, c.cause)
			}
		})
	}
}

func TestExecChildrenDieWithTheWorker(t *testing.T) {
	t.Parallel()
	const variable = "COMMAND_OF_THE_KILLED_WORKER"
	if command := os.Getenv(variable); command != "" {
		_, err := runCommand(t.Context(), command, "null")
		t.Fatalf("the command ended before the worker: %v", err)
	}
	line := newLifeline(t)
	cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), variable+"="+line.hold()+"sleep 600 & wait")
	line.readAfter(testbed.Start(t, cmd).Kill)
}
