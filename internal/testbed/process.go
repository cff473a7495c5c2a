package testbed

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"
)

// keptOutput bounds what is remembered of a process's output.
const keptOutput = 1 << 20

// A Process is a program that a test started.
type Process struct {
	t      testing.TB
	cmd    *exec.Cmd
	output tail
	exited chan struct{}
	err    error // set before exited is closed
}

// Start starts cmd and collects the output that cmd does not send elsewhere.
// When the test ends the process is killed, and its output is shown if the test
// has failed.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := launch(t, cmd)
	t.Cleanup(func() {
		p.Kill()
		if t.Failed() {
			t.Logf("output of %s:\n%s", p, p.Output())
		}
	})
	return p
}

// StartLogged is [Start] for a process whose output is too long to be shown. It
// is appended to the file at path.
func StartLogged(t testing.TB, cmd *exec.Cmd, path string) *Process {
	t.Helper()
	log, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = log.Close() })
	p := launch(t, cmd, log)
	t.Cleanup(p.Kill)
	return p
}

func launch(t testing.TB, cmd *exec.Cmd, copies ...io.Writer) *Process {
	t.Helper()
	p := &Process{t: t, cmd: cmd, exited: make(chan struct{})}
	output := io.MultiWriter(append(copies, &p.output)...)
	if cmd.Stdout == nil {
		cmd.Stdout = output
	}
	if cmd.Stderr == nil {
		cmd.Stderr = output
	}
	cmd.WaitDelay = time.Second // its children may outlive it and hold the pipes
	dieWithParent(cmd)

	started := make(chan error)
	go func() {
		// The kernel treats the thread that started a process as its parent.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(p.exited)
		err := cmd.Start()
		started <- err
		if err == nil {
			p.err = cmd.Wait()
		}
	}()
	if err := <-started; err != nil {
		t.Fatalf("start %s: %v", p, err)
	}
	return p
}

// String returns the command line.
func (p *Process) String() string {
	return strings.Join(append([]string{filepath.Base(p.cmd.Path)}, p.cmd.Args[1:]...), " ")
}

// Output returns what the process has written so far, or the end of it.
func (p *Process) Output() string { return p.output.String() }

// WaitFor waits until the output contains text. It fails the test if the
// process exits first.
func (p *Process) WaitFor(text string) {
	p.t.Helper()
	Eventually(p.t, p.String()+" to print "+text, func() bool {
		return p.Exited() || strings.Contains(p.Output(), text)
	})
	if !strings.Contains(p.Output(), text) {
		p.t.Fatalf("%s exited (%v) without printing %q:\n%s", p, p.err, text, p.Output())
	}
}

// Signal sends sig to the process.
func (p *Process) Signal(sig os.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(sig); err != nil {
		p.t.Fatalf("send %v to %s: %v", sig, p, err)
	}
}

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Wait waits for the process to end, and returns the error of [exec.Cmd.Wait].
func (p *Process) Wait() error {
	p.t.Helper()
	Eventually(p.t, p.String()+" to exit", p.Exited)
	return p.err
}

// Kill ends the process without warning, and waits until it is gone.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // fails only if it has ended already
	<-p.exited
}

// A tail keeps the end of what is written to it.
type tail struct {
	mu   sync.Mutex
	text []byte
}

func (b *tail) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.text = append(b.text, p...)
	b.text = b.text[max(0, len(b.text)-keptOutput):]
	return len(p), nil
}

func (b *tail) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return string(b.text)
}
