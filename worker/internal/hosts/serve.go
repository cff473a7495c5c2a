package hosts

import (
	"context"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker/internal/inside"
)

// An Execute runs a task inside a host, and calls done once with its outcome.
// Neither report nor done blocks.
type Execute func(ctx context.Context, command *Command, report func(progress []byte), done func(protocol.Outcome))

// Serve is the life of a Go host: set-up, tasks until the input ends, and teardown.
func Serve(ctx context.Context, role *inside.Role, spec *Spec, execute Execute) error {
	if spec.Setup != nil {
		if err := spec.Setup(ctx, role.Env); err != nil {
			_, _ = writeLine(role.Out, reply{Error: schema.Errorf(schema.CodeHandlerError, "%.2000s", err)})
			return err
		}
	}
	if _, err := writeLine(role.Out, reply{Ready: true, Stop: true}); err != nil {
		return fmt.Errorf("answer the worker: %w", err)
	}
	stop := context.CancelCauseFunc(func(error) {})
	err := readLines(role.In, func(command *Command) error {
		if command.Stop != "" {
			stop(stopCauses[command.Stop])
			return nil
		}
		taskCtx, cancel := context.WithCancelCause(ctx)
		stop = cancel
		go func() {
			defer cancel(nil)
			answer(taskCtx, role.Out, command, execute)
		}()
		return nil
	})
	if err == nil && spec.Teardown != nil {
		return spec.Teardown(ctx, role.Env)
	}
	return err
}

// answer runs a task, and writes its latest progress and then its outcome. A write
// fails only if the worker is gone, and then the input ends too.
func answer(ctx context.Context, to io.Writer, command *Command, execute Execute) {
	var latest atomic.Pointer[[]byte]
	reported, ended := make(chan struct{}, 1), make(chan protocol.Outcome, 1)
	go execute(ctx, command, func(progress []byte) {
		latest.Store(&progress)
		select {
		case reported <- struct{}{}:
		default:
		}
	}, func(outcome protocol.Outcome) { ended <- outcome })
	writeProgress := func() {
		if progress := latest.Swap(nil); progress != nil {
			_, _ = writeLine(to, reply{ID: command.ID, Progress: *progress})
		}
	}
	for {
		select {
		case <-reported:
			writeProgress()
		case o := <-ended:
			writeProgress()
			_, _ = writeLine(to, reply{ID: command.ID, Result: o.Result, Error: o.Error, Permanent: o.Permanent, Again: o.Again})
			return
		}
	}
}
