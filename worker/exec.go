package worker

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/traceparent"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker/internal/hosts"
	"github.com/taskweir/taskweir/worker/internal/process"
)

const (
	// killGrace is shorter than session.StopGrace, so that a draining worker sees
	// its programs end.
	killGrace       = 5 * time.Second
	stderrTailBytes = 4 << 10
)

var errOutputTooLarge = faultf(schema.CodeTooLarge, "the program's output passes the limit of %d bytes", schema.MaxValueBytes)

// Exec returns a handler that runs command through "sh -c", once per attempt.
//
// The args arrive as JSON on standard input. The environment is the worker's
// without its TASKWEIR_* variables, and with TASKWEIR_TASK_ID and
// TASKWEIR_ATTEMPT. Standard output is the result: its JSON value if it is one,
// else a string. A non-zero exit fails the attempt with the last 4 KiB of
// standard error. For a node with needs, TASKWEIR_NEEDS_FILE names a file that
// holds [Task.Needs] during the attempt. In a trace, TRACEPARENT names the current span.
//
// When the handler's context ends, the program and its children get SIGTERM, and
// SIGKILL 5 seconds later. They are also killed when the program exits unasked, and
// when the worker dies. A signal that stops them together with the worker uses no attempt.
func Exec(command string) Handler { return execHandler("sh", process.ShellArgs(command)...) }

// ExecFile is like [Exec], but runs the executable at path without a shell. A
// path without a separator is looked up on PATH.
func ExecFile(path string) Handler { return execHandler(path) }

func execHandler(name string, args ...string) Handler {
	return func(ctx context.Context, task *Task) (json.RawMessage, error) {
		env := environment(task)
		if span := traceparent.From(ctx); span != "" {
			env = append(env, traceparent.Variable+"="+span)
		}
		if task.Needs != nil {
			path, err := writeNeeds(task.Needs)
			if err != nil {
				return nil, fmt.Errorf("write the results that the task needs: %w", err)
			}
			defer os.Remove(path)
			env = append(env, "TASKWEIR_NEEDS_FILE="+path)
		}
		ctx, stop := context.WithCancelCause(ctx)
		defer stop(nil)
		stdout, stderr := &head{overflow: func() { stop(errOutputTooLarge) }}, &tail{}
		executionFrom(ctx).noteKillable()
		signaled, err := process.Program{
			Name: name, Args: args, Env: env,
			Stdin: slices.Concat(task.Args, []byte("\n")), Stdout: stdout, Stderr: stderr,
			Grace: killGrace,
		}.Run(ctx)
		unfinished := err != nil || len(stdout.data) == 0
		switch {
		case ctx.Err() != nil:
			// A program that exits cleanly when asked to has not finished its work.
			return nil, context.Cause(ctx)
		case signaled && unfinished && endsWithWorker(ctx):
			return nil, ErrShutdown
		case err != nil && stderr.String() != "":
			return nil, fmt.Errorf("%w: %s", err, stderr)
		case err != nil:
			return nil, err
		}
		if value := bytes.Trim(stdout.data, " \t\r\n"); isJSON(value) {
			return value, nil
		}
		return codec.MarshalValue(string(stdout.data))
	}
}

func environment(task *Task) []string {
	env := hosts.WithoutSettings(os.Environ())
	return append(env, "TASKWEIR_TASK_ID="+task.ID, "TASKWEIR_ATTEMPT="+strconv.Itoa(task.Attempt))
}

// A head keeps what is written to it while that can still be a result.
type head struct {
	data     []byte
	overflow func()
}

func (h *head) Write(p []byte) (int, error) {
	if len(h.data)+len(p) > schema.MaxValueBytes+len("\r\n") {
		h.overflow()
	} else {
		h.data = append(h.data, p...)
	}
	return len(p), nil
}

// A tail keeps the end of what is written to it.
type tail struct{ data []byte }

func (t *tail) Write(p []byte) (int, error) {
	t.data = append(t.data, p...)
	t.data = slices.Delete(t.data, 0, max(len(t.data)-stderrTailBytes, 0))
	return len(p), nil
}

func (t *tail) String() string { return string(bytes.TrimSpace(t.data)) }

// writeNeeds puts needs in a temporary file that only this user can read, as they
// can be far too large for a variable.
func writeNeeds(needs json.RawMessage) (path string, err error) {
	file, err := os.CreateTemp("", "taskweir-needs-*.json")
	if err != nil {
		return "", err
	}
	_, err = file.Write(needs)
	if err = errors.Join(err, file.Close()); err != nil {
		return "", errors.Join(err, os.Remove(file.Name()))
	}
	return file.Name(), nil
}
