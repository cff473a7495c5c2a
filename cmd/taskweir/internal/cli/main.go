// Package cli is the taskweir command. It owns the subcommands and their flags, and starts and stops the parts
// that each of them runs.
//
// Each command has a file and a line in [app.root]. A flag is declared once,
// beside its use; package config makes it a variable and a config key, and a
// test demands its row in docs/configuration.md.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/taskweir/taskweir/cmd/taskweir/internal/output"
)

// The exit statuses, besides zero.
const (
	exitError        = 1
	exitNotCompleted = 3
	exitInterrupted  = 130
)

// Main runs the command that the process was started with, and returns its exit status.
func Main() int {
	ctx := signalContext()
	a := &app{stdin: os.Stdin, stderr: os.Stderr, print: output.Printer{Out: os.Stdout}}
	err := a.root().ExecuteContext(ctx)
	switch {
	case err == nil:
		return 0
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		a.report(errors.New("interrupted"))
		return exitInterrupted
	}
	a.report(err)
	if _, ok := errors.AsType[*notCompletedError](err); ok {
		return exitNotCompleted
	}
	return exitError
}

// report prints the error that ends the command.
func (a *app) report(err error) {
	if a.logger != nil && a.logFormat == logJSON {
		a.logger.Error(err.Error())
		return
	}
	fmt.Fprintln(a.stderr, "taskweir:", output.EscapeLines(err.Error()))
}

// signalContext returns a context that the first SIGINT or SIGTERM ends. The
// second one ends the process.
func signalContext() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		<-signals
		cancel()
		<-signals
		os.Exit(exitInterrupted)
	}()
	return ctx
}
