package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/output"
	"github.com/taskweir/taskweir/schema"
)

func (a *app) graphCommand() *cobra.Command {
	return withSubcommands(&cobra.Command{
		Use:   "graph",
		Short: "Submit, follow and draw graphs of dependent tasks",
		Long: `Submit, follow and draw graphs of dependent tasks.

The commands get, wait, cancel, retry and delete take the id of a graph too.`,
		Example: `  taskweir graph submit release.yaml --id v2 --wait
  taskweir graph show v2`,
	}, a.graphSubmitCommand(), a.graphWaitCommand(), a.graphShowCommand(), a.graphDrawCommand())
}

func (a *app) graphSubmitCommand() *cobra.Command {
	var (
		f          submitFlags
		file       graphFile
		wait       bool
		waiting    waitFlags
		submission schema.Submission
	)
	cmd := a.withClient(&cobra.Command{
		Use:   "submit FILE",
		Short: "Submit the graph in a JSON or YAML file",
		Long: `Submit the graph in a JSON or YAML file, and print its id or, with --wait, its
result. FILE may be - for standard input. Flags fill in what the file leaves
out, and --id replaces the file's id.`,
		Example: `  taskweir graph submit release.yaml --id v2 --wait`,
		PreRunE: func(cmd *cobra.Command, args []string) (err error) {
			if cmd.Flags().Changed("id") && f.fields.ID == "" {
				return errors.New("--id must not be empty")
			}
			if submission, err = file.read(cmd.Context(), args[0], a.stdin); err != nil {
				return err
			}
			inherit(&submission, &f.fields)
			submission.ID = cmp.Or(f.fields.ID, submission.ID)
			return submission.Validate()
		},
	}, func(ctx context.Context, c *client.Client, _ []string) error {
		return a.submitOne(ctx, c, submission, wait, a.waitForGraph, waiting)
	})
	cmd.Flags().StringVar(&f.fields.ID, "id", "", "the graph's `id`; submitting a stored id again runs nothing (default made up)")
	cmd.Flags().BoolVar(&wait, "wait", false, "show the end of each node, and print the graph's result")
	f.registerShared(cmd.Flags())
	file.register(cmd.Flags())
	waiting.register(cmd.Flags())
	return withDryRun(cmd, func(context.Context, []string) error { return a.showSubmission(submission) })
}

func (a *app) graphWaitCommand() *cobra.Command {
	var f waitFlags
	cmd := a.withClient(&cobra.Command{
		Use:     "wait ID",
		Short:   "Show the end of each node on standard error, and print the graph's result",
		Example: `  taskweir graph wait v2 --wait-timeout 1h`,
	}, func(ctx context.Context, c *client.Client, args []string) error {
		return a.waitForGraph(ctx, c, args[0], f)
	})
	f.register(cmd.Flags())
	return cmd
}

func (a *app) waitForGraph(ctx context.Context, c *client.Client, id string, f waitFlags) error {
	progress := output.Printer{Out: a.stderr, JSON: a.print.JSON}
	return a.waitWith(ctx, id, f, func(ctx context.Context, id string) (schema.Status, error) {
		for node, err := range c.NodeEnds(ctx, id) {
			if err == nil {
				err = progress.NodeEnd(node)
			}
			if err != nil {
				return schema.Status{}, err
			}
		}
		return c.Wait(ctx, id)
	})
}

func (a *app) graphShowCommand() *cobra.Command {
	const table = "table"
	var as string
	cmd := a.withClient(&cobra.Command{
		Use:   "show ID",
		Short: "Print the nodes of a stored graph with their states, as a table or a drawing",
		Example: `  taskweir graph show v2
  taskweir graph show v2 --as mermaid`,
		PreRunE: func(*cobra.Command, []string) error {
			if _, known := output.Notations[as]; !known && as != table {
				return fmt.Errorf("--as must be table, mermaid or dot, not %q", as)
			}
			return nil
		},
	}, func(ctx context.Context, c *client.Client, args []string) error {
		var nodes []schema.NodeStatus
		for node, err := range c.Nodes(ctx, args[0]) {
			if err != nil {
				return err
			}
			nodes = append(nodes, node)
		}
		if as == table {
			return a.print.Nodes(nodes)
		}
		return a.print.Drawing(nodes, output.Notations[as])
	})
	cmd.Flags().StringVar(&as, "as", table, "the `form` to print: table, mermaid or dot")
	return cmd
}

func (a *app) graphDrawCommand() *cobra.Command {
	var (
		as   string
		file graphFile
	)
	cmd := &cobra.Command{
		Use:   "draw FILE",
		Short: "Check the graph in a file, and print it as Mermaid or DOT",
		Example: `  taskweir graph draw release.yaml
  taskweir graph draw release.yaml --as dot | dot -Tsvg > release.svg`,
		Args: argsOfUse,
		RunE: func(cmd *cobra.Command, args []string) error {
			notation, known := output.Notations[as]
			if !known {
				return fmt.Errorf("--as must be mermaid or dot, not %q", as)
			}
			submission, err := file.read(cmd.Context(), args[0], a.stdin)
			if err != nil {
				return err
			}
			return a.print.Drawing(flatten(&submission), notation)
		},
	}
	cmd.Flags().StringVar(&as, "as", "mermaid", "the `form` to print: mermaid or dot")
	file.register(cmd.Flags())
	return cmd
}
