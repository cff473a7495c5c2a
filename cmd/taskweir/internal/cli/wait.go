package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/config"
	"github.com/taskweir/taskweir/schema"
)

func (a *app) waitCommand() *cobra.Command {
	var f waitFlags
	cmd := a.withClient(&cobra.Command{
		Use:   "wait ID",
		Short: "Wait for a task to finish and print its result",
		Long: `Wait for a task to finish and print its result or, with --json, its status.

The exit status is 3 if the task failed or was canceled. Giving up on the wait
leaves the task as it is.`,
		Example: `  taskweir wait "$(taskweir submit demo.sleep '{"ms": 2000}')"
  taskweir wait report-7 --wait-timeout 10m --json`,
	}, func(ctx context.Context, c *client.Client, args []string) error {
		return a.wait(ctx, c, args[0], f)
	})
	f.register(cmd.Flags())
	a.registerRaw(cmd.Flags())
	return cmd
}

// waitFlags are the flags that wait and submit share.
type waitFlags struct {
	timeout time.Duration
}

func (f *waitFlags) register(flags *pflag.FlagSet) {
	flags.Var(config.Duration(&f.timeout, 0), "wait-timeout", "give up waiting after this long (default never)")
}

func (a *app) registerRaw(flags *pflag.FlagSet) {
	flags.BoolVar(&a.print.Raw, "raw", false, "print a result that is text without quotes or escapes")
}

func (a *app) wait(ctx context.Context, c *client.Client, id string, f waitFlags) error {
	return a.waitWith(ctx, id, f, c.Wait)
}

// waitWith prints the result that wait gives.
func (a *app) waitWith(ctx context.Context, id string, f waitFlags, wait func(context.Context, string) (schema.Status, error)) error {
	if f.timeout != 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, f.timeout)
		defer cancel()
	}
	stop := a.explainTask(ctx, id)
	status, err := wait(ctx, id)
	stop()
	switch {
	case errors.Is(err, schema.ErrUnavailable) && errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("gave up waiting for task %q after %v: %w", id, f.timeout, err)
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("gave up waiting for task %q after %v", id, f.timeout)
	case err != nil && ctx.Err() != nil:
		a.logger.Info("stopped waiting, without canceling the task", "id", id)
		return ctx.Err()
	case err != nil:
		return err
	}
	if err := a.print.Result(status); err != nil || status.State == schema.StateCompleted {
		return err
	}
	return &notCompletedError{status}
}

// A notCompletedError says that the command worked, and the task did not.
type notCompletedError struct {
	status schema.Status
}

func (e *notCompletedError) Error() string {
	if e.status.Error == nil {
		return e.status.Err().Error()
	}
	return fmt.Sprintf("task %q %s: %v", e.status.ID, e.status.State, e.status.Error)
}
