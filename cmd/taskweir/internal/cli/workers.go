package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/taskweir/taskweir/client"
)

func (a *app) workersCommand() *cobra.Command {
	return a.withClient(&cobra.Command{
		Use:   "workers",
		Short: "List the living workers with their load, types and labels",
		Example: `  taskweir workers
  taskweir workers --json`,
	}, func(ctx context.Context, c *client.Client, _ []string) error {
		workers, err := c.Workers(ctx)
		if err != nil {
			return err
		}
		if len(workers) == 0 && !a.print.JSON {
			fmt.Fprintln(a.stderr, "No worker is running.")
		}
		return a.print.Workers(workers)
	})
}

func verbatim(text string) (string, error) { return text, nil }
