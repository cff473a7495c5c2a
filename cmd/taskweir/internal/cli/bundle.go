package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/output"
)

func (a *app) bundleCommand() *cobra.Command {
	return withSubcommands(&cobra.Command{
		Use:   "bundle",
		Short: "Send folders of code to the workers that allow it",
		Example: `  taskweir bundle upload ./ocr 'python3 host.py'
  taskweir bundle list`,
	}, a.uploadBundleCommand(), a.listBundlesCommand(), a.deleteBundleCommand())
}

func (a *app) uploadBundleCommand() *cobra.Command {
	return a.withClient(&cobra.Command{
		Use:   "upload FOLDER COMMAND",
		Short: "Upload a folder in which COMMAND starts a host, and print its environment",
		Example: `  env=$(taskweir bundle upload ./ocr 'python3 host.py')
  taskweir submit ocr '"page.png"' --env "$env" --wait`,
	}, func(ctx context.Context, c *client.Client, args []string) error {
		bundle, err := c.UploadBundle(ctx, args[0], args[1])
		switch {
		case err != nil:
			return err
		case a.print.JSON:
			return output.Value(a.print, bundle)
		}
		return a.print.Line(bundle.Env)
	})
}

func (a *app) listBundlesCommand() *cobra.Command {
	return a.withClient(&cobra.Command{
		Use:     "list",
		Short:   "List the uploaded bundles",
		Example: `  taskweir bundle list`,
	}, func(ctx context.Context, c *client.Client, _ []string) error {
		bundles, err := c.Bundles(ctx)
		if err != nil {
			return err
		}
		if len(bundles) == 0 && !a.print.JSON {
			fmt.Fprintln(a.stderr, "There are no bundles.")
		}
		return a.print.Bundles(bundles)
	})
}

func (a *app) deleteBundleCommand() *cobra.Command {
	return a.withClient(&cobra.Command{
		Use:     "delete ENV",
		Short:   "Delete a bundle; workers that have fetched it can still run it",
		Example: `  taskweir bundle delete "$env"`,
	}, func(ctx context.Context, c *client.Client, args []string) error {
		return c.DeleteBundle(ctx, args[0])
	})
}
