package cli

import (
	"context"
	"encoding/json"

	"github.com/spf13/cobra"

	"github.com/taskweir/taskweir/client"
)

func (a *app) resumeCommand() *cobra.Command {
	var token string
	var value json.RawMessage
	cmd := a.withClient(&cobra.Command{
		Use:   "resume ID [ARGS]",
		Short: "Wake a paused flow",
		Long: `Wake a paused flow, and print its status.

ARGS is a JSON value for the step after the pause, or - to read one from standard
input. A flow that is not paused keeps the request for its next pause.`,
		Example: `  taskweir submit demo.approval --id leave-12
  taskweir resume leave-12 '{"approved": true}' --resume-token mail-4711`,
		PreRunE: func(cmd *cobra.Command, args []string) (err error) {
			if len(args) > 1 {
				value, err = readArgs(cmd.Context(), args[1], a.stdin)
			}
			return err
		},
	}, func(ctx context.Context, c *client.Client, args []string) error {
		status, err := client.Resume(ctx, c, args[0], value, client.WithResumeToken(token))
		if err != nil {
			return err
		}
		return a.print.Status(status)
	})
	cmd.Flags().StringVar(&token, "resume-token", "", "of the requests to this flow with the same `text`, only the first acts")
	return cmd
}

func (a *app) historyCommand() *cobra.Command {
	return a.withClient(&cobra.Command{
		Use:   "history ID",
		Short: "Print the transitions of a flow",
		Long: `Print the transitions of a flow, oldest first.

Long values are cut. With --json they are whole, and each transition has its
worker and its times.`,
		Example: `  taskweir history leave-12
  taskweir history leave-12 --json`,
	}, func(ctx context.Context, c *client.Client, args []string) error {
		return a.print.History(c.History(ctx, args[0]))
	})
}
