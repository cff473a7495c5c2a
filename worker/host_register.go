package worker

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/worker/host"
	"github.com/taskweir/taskweir/worker/internal/hosts"
	"github.com/taskweir/taskweir/worker/internal/inside"
	"github.com/taskweir/taskweir/worker/internal/register"
	"github.com/taskweir/taskweir/worker/internal/session"
)

// An Option changes how a handler is run.
type Option func(*options)

type options = register.Options

// Isolated runs a handler, with the worker's middleware around it, in hosts: warm
// processes of this same program.
//
// A host starts with the program's arguments and environment, and runs main as far
// as [Worker.Run]. There it takes the tasks that its worker sends, and exits without
// returning. So main must get to Run, and guard with [host.Inside] whatever must
// happen only once.
func Isolated(cfg host.Config) Option {
	return func(o *options) { o.Host = &hosts.Spec{Config: cfg, Self: true} }
}

// RegisterHost has the tasks of type typ run by hosts that command starts, through
// "sh -c". They speak the line protocol of docs/hosts.md. With an empty command the
// type runs only from bundles.
func (w *Worker) RegisterHost(typ, command string, cfg host.Config) error {
	switch {
	case command == "" && cfg.Bundles == nil:
		return fmt.Errorf("the host of type %q needs a command, or bundles", typ)
	case cfg.Setup != nil || cfg.Teardown != nil || cfg.Args != nil:
		return errors.New("only the host of a Go handler takes Setup, Teardown and Args")
	}
	return w.Register(typ, runInHost, func(o *options) { o.Host = &hosts.Spec{Config: cfg, Command: command} })
}

// HostStats counts the worker's hosts, for metrics.
func (w *Worker) HostStats() host.Stats { return w.hostTally.Stats() }

// hostSpec returns nil for a type that runs in this process.
func (w *Worker) hostSpec(typ string) *hosts.Spec {
	w.mu.RLock()
	defer w.mu.RUnlock()
	return w.hostSpecs[typ]
}

// A relay takes the place of the session machine inside a host.
type relay struct {
	report func(progress []byte)
	done   func(protocol.Outcome)
}

// beHost is Run in a host, and never returns. Only its own worker may stop a host:
// a signal that ends ctx must not cut a task short. Any other Worker of the program
// stays idle.
func (w *Worker) beHost(ctx context.Context, role *inside.Role) {
	for w.cfg.Namespace.String() != role.Namespace || w.hostSpec(role.Type) == nil || role.Taken.Swap(true) {
		<-w.registered
	}
	if err := hosts.Serve(context.WithoutCancel(ctx), role, w.hostSpec(role.Type), w.executeCommand); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

func (w *Worker) executeCommand(ctx context.Context, o *hosts.Command, report func([]byte), done func(protocol.Outcome)) {
	l := &loop{Worker: w, values: ctx}
	e := l.newExecution(&session.Attempt{Task: protocol.Task{
		ID: o.ID, Type: o.Type, Args: o.Args, Attempt: o.Attempt, MaxAttempts: o.MaxAttempts, TimeoutMillis: o.TimeoutMillis,
		Key: o.Key, Job: o.Job, Env: o.Env, Needs: o.Needs, Traceparent: o.Traceparent,
	}}, w.handler())
	e.relay = &relay{report, done}
	e.run()
}
