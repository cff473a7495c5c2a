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
	"io/fs"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/taskweir/taskweir/cmd/taskweir/internal/output"
)

// The exit statuses, besides zero.
const (
	exitError        = 1
	exitNotCompleted = 3
	exitInterrupted  = 130
	exitClosedOutput = 141 // what a shell reports for SIGPIPE
)

// Main runs the command that the process was started with, and returns its exit status.
func Main() int {
	ctx := signalContext()
	a := &app{stdin: os.Stdin, stderr: os.Stderr, print: output.Printer{Out: output.Interruptible(ctx, os.Stdout)}}
	err := a.root().ExecuteContext(ctx)
	a.flushLog()
	defer a.flushLog() // again, for the report
	switch {
	case err == nil:
		return 0
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		// The rest of the message says how far the command came.
		a.report(errors.New(strings.ReplaceAll(err.Error(), context.Canceled.Error(), "interrupted")))
		return exitInterrupted
	case isClosedOutput(err):
		return exitClosedOutput // in silence, as "| head" is no fault
	}
	a.report(err)
	if _, ok := errors.AsType[*notCompletedError](err); ok {
		return exitNotCompleted
	}
	return exitError
}

func isClosedOutput(err error) bool {
	write, ok := errors.AsType[*fs.PathError](err)
	return ok && errors.Is(write, syscall.EPIPE)
}

// report prints the error that ends the command.
func (a *app) report(err error) {
	if a.logger != nil && a.logFormat == logJSON {
		a.logger.Error(err.Error())
		return
	}
	fmt.Fprintln(a.stderr, "taskweir:", output.EscapeLines(err.Error()))
}

// signalContext returns a context that the first SIGINT, SIGTERM or SIGHUP ends. A further SIGINT or SIGTERM
// ends the process. A further SIGHUP does not, as a terminal that closes can cause two.
func signalContext() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) { // as under nohup
		signal.Notify(signals, syscall.SIGHUP)
	}
	// A write to a closed pipe must fail, so that the command can clean up, and not kill the process. Handlers'
	// programs would inherit signal.Ignore.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	go func() {
		<-signals
		cancel()
		for received := range signals {
			if received != syscall.SIGHUP {
				os.Exit(exitInterrupted)
			}
		}
	}()
	return ctx
}
