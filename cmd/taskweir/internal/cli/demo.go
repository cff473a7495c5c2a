package cli

import (
	"context"
	"errors"
	"io"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/taskweir/taskweir/broker/embedded"
	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/output"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/tour"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/worker"
)

func (a *app) demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Watch throttled tasks run, with nothing else installed",
		Long: `Start a whole system in this process, and show a limit, a retry and a cancel.
It takes a few seconds, uses a temporary folder and a free port, and leaves nothing behind.`,
		Example: `  taskweir demo`,
		Args:    argsOfUse,
		RunE: func(cmd *cobra.Command, _ []string) error {
			logger := a.logger
			if !cmd.Flags().Changed("log-level") {
				// The tour fails a task on purpose and says so itself, so the warning is not logged.
				logger, _ = newLogger(a.stderr, slog.LevelError.String(), a.logFormat)
			}
			story := a.print.Out
			if a.print.JSON {
				story = a.stderr
			}
			report, err := runTour(cmd.Context(), story, logger)
			if err != nil || !a.print.JSON {
				return err
			}
			return output.Value(a.print, report)
		},
	}
}

// runTour gives the tour a system of its own.
func runTour(ctx context.Context, story io.Writer, logger *slog.Logger) (report tour.Report, err error) {
	server, err := embedded.Start(embedded.Config{Logger: logger})
	if err != nil {
		return report, err
	}
	defer func() { err = errors.Join(err, server.Close()) }()
	nc, err := server.Connect(unbuffered)
	if err != nil {
		return report, err
	}
	defer nc.Close()

	co, err := coordinator.New(ctx, nc, coordinator.Config{MaxRunning: tour.Limit, Logger: logger})
	if err != nil {
		return report, err
	}
	w, err := worker.New(nc, worker.Config{Name: "demo", Concurrency: tour.Tasks, Logger: logger})
	if err != nil {
		return report, err
	}
	c, err := client.New(nc, client.Config{})
	if err != nil {
		return report, err
	}
	defer c.Close()

	t := tour.New(story, c, w)
	err = runParts(ctx, co.Run, w.Run, func(ctx context.Context) (err error) {
		report, err = t.Run(ctx)
		return err
	})
	return report, err
}
