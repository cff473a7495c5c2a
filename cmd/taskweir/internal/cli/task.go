package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/schema"
)

func (a *app) getCommand() *cobra.Command {
	var details bool
	show := a.printingStatus(func(c *client.Client, ctx context.Context, id string) (schema.Status, error) {
		status, err := c.Details(ctx, id)
		if !details {
			status.Args = nil
		}
		return status, err
	})
	cmd := a.withClient(&cobra.Command{
		Use:   "get ID",
		Short: "Print the status of a task, why it waits, and its failed attempts",
		Example: `  taskweir get report-7
  taskweir get report-7 --details --json`,
	}, func(ctx context.Context, c *client.Client, args []string) error { return show(ctx, c, args[0]) })
	cmd.Flags().BoolVar(&details, "details", false, "add the task's args")
	return cmd
}

// printingStatus makes one request about a task, and prints the status that it is
// answered with.
func (a *app) printingStatus(request func(*client.Client, context.Context, string) (schema.Status, error)) func(context.Context, *client.Client, string) error {
	return func(ctx context.Context, c *client.Client, id string) error {
		status, err := request(c, ctx, id)
		if err != nil {
			return err
		}
		return a.print.Status(status)
	}
}
