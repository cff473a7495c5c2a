package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/explain"
)

func (a *app) jobCommand() *cobra.Command {
	return withSubcommands(&cobra.Command{
		Use:   "job",
		Short: "Count, wait for or cancel the tasks of a job",
		Long:  `Count, wait for or cancel the tasks of a job. 'taskweir list --job NAME' lists them.`,
		Example: `  taskweir submit report.build --job nightly
  taskweir job wait nightly`,
	}, a.countJobCommand(), a.waitJobCommand(), a.cancelJobCommand())
}

func (a *app) countJobCommand() *cobra.Command {
	return a.withClient(&cobra.Command{
		Use:     "count NAME",
		Short:   "Count the stored tasks of a job by how they ended",
		Example: `  taskweir job count nightly`,
	}, func(ctx context.Context, c *client.Client, args []string) error {
		counts, err := c.CountJob(ctx, args[0])
		if err != nil {
			return err
		}
		return a.print.Counts(counts)
	})
}

func (a *app) waitJobCommand() *cobra.Command {
	var f waitFlags
	cmd := a.withClient(&cobra.Command{
		Use:   "wait NAME",
		Short: "Wait for all tasks of a job to finish, and count them",
		Long: `Wait for all tasks of a job to finish, and count them.

The exit status is 3 if one failed or was canceled. Giving up on the wait leaves
the tasks as they are.`,
		Example: `  taskweir job wait nightly --wait-timeout 2h`,
	}, func(ctx context.Context, c *client.Client, args []string) error {
		return a.waitJob(ctx, c, args[0], f)
	})
	f.register(cmd.Flags())
	return cmd
}

func (a *app) waitJob(ctx context.Context, c *client.Client, job string, f waitFlags) error {
	if f.timeout != 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, f.timeout)
		defer cancel()
	}
	stop := a.explainWait(ctx, explain.Job(job))
	counts, err := c.WaitJob(ctx, job)
	stop()
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("gave up waiting for job %q after %v: %w", job, f.timeout, err)
	} else if err != nil {
		return err
	}
	if err := a.print.Counts(counts); err != nil || counts.Completed == counts.Total {
		return err
	}
	return someNotCompletedError(fmt.Sprintf("%d of the %d tasks of job %q did not complete", counts.Total-counts.Completed, counts.Total, job))
}

func (a *app) cancelJobCommand() *cobra.Command {
	return a.withClient(&cobra.Command{
		Use:     "cancel NAME",
		Short:   "Cancel the unfinished tasks of a job",
		Example: `  taskweir job cancel nightly`,
	}, func(ctx context.Context, c *client.Client, args []string) error {
		changed, err := c.CancelJob(ctx, args[0])
		return a.reportChanged("canceled", changed, err)
	})
}
