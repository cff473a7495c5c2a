package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/output"
	"github.com/taskweir/taskweir/schema"
)

func (a *app) listCommand() *cobra.Command {
	var (
		filter client.Filter
		limit  uint
	)
	cmd := a.withClient(&cobra.Command{
		Use:   "list",
		Short: "List stored tasks, least recently changed first",
		Example: `  taskweir list --state failed
  taskweir list --job nightly --limit 0 --json`,
	}, func(ctx context.Context, c *client.Client, _ []string) error {
		return a.list(ctx, c, filter, limit)
	})
	flags := cmd.Flags()
	flags.StringVar(&filter.Type, "type", "", "list only tasks of this `type`")
	flags.StringVar((*string)(&filter.State), "state", "", "list only tasks in this `state`, such as queued, running or failed")
	flags.StringVar(&filter.Job, "job", "", "list only tasks of the job with this `name`")
	flags.UintVar(&limit, "limit", schema.DefaultListLimit, "the most tasks to list; 0 for all")
	return cmd
}

func (a *app) list(ctx context.Context, c *client.Client, filter client.Filter, limit uint) error {
	var (
		count uint
		more  bool
	)
	err := a.print.List(func(yield func(schema.Status, error) bool) {
		for status, err := range c.List(ctx, filter) {
			more = limit > 0 && count == limit && err == nil
			if more || !yield(status, err) {
				return
			}
			count++
		}
	})
	switch {
	case err == nil && more:
		fmt.Fprintln(a.stderr, "More tasks match: raise --limit, or set it to 0 for all.")
	case err == nil && count == 0 && !a.print.JSON:
		fmt.Fprintln(a.stderr, "No tasks match.")
	}
	return err
}

func (a *app) statsCommand() *cobra.Command {
	return a.withClient(&cobra.Command{
		Use:   "stats",
		Short: "Count unfinished tasks and workers by type",
		Example: `  taskweir stats
  taskweir stats --json`,
	}, func(ctx context.Context, c *client.Client, _ []string) error {
		stats, err := c.Stats(ctx)
		if err != nil {
			return err
		}
		if err := a.print.Stats(stats); err != nil || a.print.JSON {
			return err
		}
		return output.Printer{Out: a.stderr}.Stalls(stats.Stalls)
	})
}
