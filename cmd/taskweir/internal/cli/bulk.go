package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/output"
	"github.com/taskweir/taskweir/schema"
)

// An action is done to the task ID, or to all that pass a filter.
type action struct {
	// done is the word that is printed with the count of tasks, such as "deleted".
	done string
	one  func(ctx context.Context, c *client.Client, id string) error
	all  schema.Action
}

func (a *app) cancelCommand() *cobra.Command {
	return a.withAction(&cobra.Command{
		Use:   "cancel [ID]",
		Short: "Cancel a task or group, or all unfinished tasks that match",
		Example: `  taskweir cancel report-7
  taskweir cancel --type email.send --state scheduled`,
	}, action{"canceled", a.printingStatus((*client.Client).Cancel), schema.ActionCancel})
}

func (a *app) retryCommand() *cobra.Command {
	return a.withAction(&cobra.Command{
		Use:   "retry [ID]",
		Short: "Run a failed or canceled task or a suspended flow again, or all that match",
		Example: `  taskweir retry report-7 && taskweir wait report-7
  taskweir retry --type email.send --state failed`,
	}, action{"retried", a.printingStatus((*client.Client).Retry), schema.ActionRetry})
}

func (a *app) deleteCommand() *cobra.Command {
	return a.withAction(&cobra.Command{
		Use:   "delete [ID]",
		Short: "Remove a finished task or group, or all finished tasks that match",
		Example: `  taskweir delete report-7
  taskweir delete --job nightly --state failed`,
	}, action{"deleted", func(ctx context.Context, c *client.Client, id string) error {
		changed, err := c.Delete(ctx, id)
		return a.reportChanged("deleted", changed, err)
	}, schema.ActionDelete})
}

func (a *app) withAction(cmd *cobra.Command, act action) *cobra.Command {
	var f client.Filter
	a.withClient(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		if len(args) > 0 {
			return act.one(ctx, c, args[0])
		}
		reply, err := c.Bulk(ctx, act.all, f)
		return a.reportBulk(act.done, reply, err)
	})
	cmd.Args = cobra.MatchAll(argsOfUse, idOrFilter)
	cmd.Flags().StringVar(&f.Type, "type", "", "in place of ID: the tasks of this `type`")
	cmd.Flags().StringVar((*string)(&f.State), "state", "", "in place of ID: the tasks in this `state`")
	cmd.Flags().StringVar(&f.Job, "job", "", "in place of ID: the tasks of the job with this `name`")
	return cmd
}

// idOrFilter runs before variables and the config file are read, so a TASKWEIR_JOB
// that is meant for submit cannot turn a forgotten ID into a whole job.
func idOrFilter(cmd *cobra.Command, args []string) error {
	given := slices.DeleteFunc([]string{"type", "state", "job"}, func(name string) bool { return !cmd.Flags().Changed(name) })
	switch {
	case len(args) == 0 && len(given) == 0:
		return usageError(cmd, errors.New("ID is missing; for many tasks, give --type, --state or --job"))
	case len(args) > 0 && len(given) > 0:
		return usageError(cmd, fmt.Errorf("--%s excludes ID", given[0]))
	}
	for _, name := range given {
		if cmd.Flag(name).Value.String() == "" { // it would match every task
			return fmt.Errorf("--%s must not be empty", name)
		}
	}
	return nil
}

// reportChanged is reportBulk for an action that skips nothing.
func (a *app) reportChanged(done string, changed int, err error) error {
	return a.reportBulk(done, schema.BulkReply{Changed: changed}, err)
}

// reportBulk prints the count of an action and what it skipped, or adds the count to the error.
func (a *app) reportBulk(done string, reply schema.BulkReply, err error) error {
	switch {
	case err != nil && reply.Changed > 0:
		return fmt.Errorf("stopped with %d %s: %w", reply.Changed, done, err)
	case err != nil:
		return err
	case reply.Skipped > 0 && !a.print.JSON:
		fmt.Fprintf(a.stderr, "Skipped %d of the matching tasks. The first: %s\n", reply.Skipped, output.EscapeLines(reply.SkipReason))
	}
	return a.print.Changed(done, reply)
}
