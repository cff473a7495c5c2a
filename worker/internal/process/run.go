// Package process runs a program so that nothing it starts outlives it, or the
// process that runs it.
package process

import (
	"context"
	"io"
	"os/exec"
	"sync"
	"time"
)

// A Program is a command with its input and output.
type Program struct {
	Name string
	Args []string
	Env  []string

	Stdin          []byte
	Stdout, Stderr io.Writer

	// Grace is how long the program and its children get between being asked to stop and being killed.
	Grace time.Duration
}

// Run runs the program until it exits, and then kills what it left behind. When
// ctx ends the program is stopped. It returns what [Process.Signaled] says, and
// the error of [exec.Cmd.Run].
func (p Program) Run(ctx context.Context) (signaled bool, err error) {
	cmd := exec.Command(p.Name, p.Args...)
	cmd.Env = p.Env

	// With pipes of its own making, Wait would also wait for every child that has
	// inherited one.
	stdout, err := NewOutput(copyTo(p.Stdout))
	if err != nil {
		return false, err
	}
	defer stdout.Finish()
	stderr, err := NewOutput(copyTo(p.Stderr))
	if err != nil {
		return false, err
	}
	defer stderr.Finish()
	cmd.Stdout, cmd.Stderr = stdout.Writer, stderr.Writer

	stdin, err := cmd.StdinPipe()
	if err != nil {
		return false, err
	}
	process, err := Start(cmd, p.Grace)
	if err != nil {
		return false, err
	}

	var helpers sync.WaitGroup
	defer helpers.Wait()
	exited := make(chan struct{})
	defer close(exited)
	helpers.Go(func() { p.stopWhenDone(ctx, process, exited) })
	helpers.Go(func() {
		_, _ = stdin.Write(p.Stdin) // a program need not read its input
		_ = stdin.Close()
	})
	err = process.Wait()
	return process.Signaled(), err
}

func copyTo(to io.Writer) func(io.Reader) {
	return func(from io.Reader) { _, _ = io.Copy(to, from) } // ends with the pipe
}

func (p Program) stopWhenDone(ctx context.Context, process *Process, exited <-chan struct{}) {
	select {
	case <-exited:
		return
	case <-ctx.Done():
	}
	process.Ask()
	select {
	case <-exited:
		return
	case <-time.After(p.Grace):
	case <-Killed(ctx):
	}
	process.Kill()
}
