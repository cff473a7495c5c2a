package cli

import (
	"context"
	"fmt"
	"slices"
	_ "time/tzdata" // for schedules, on machines that have no time zones installed

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/config"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/output"
	"github.com/taskweir/taskweir/schema"
)

func (a *app) scheduleCommand() *cobra.Command {
	return withSubcommands(&cobra.Command{
		Use:   "schedule",
		Short: "Submit tasks by a cron line or at an interval",
		Example: `  taskweir schedule create nightly report.build --cron '30 2 * * *'
  taskweir schedule list`,
	}, a.createScheduleCommand(), a.listSchedulesCommand(),
		a.withSchedule(&cobra.Command{
			Use:     "pause NAME",
			Short:   "Let a schedule's ticks pass without tasks",
			Example: `  taskweir schedule pause nightly`,
		}, (*client.Client).PauseSchedule),
		a.withSchedule(&cobra.Command{
			Use:     "unpause NAME",
			Short:   "Let a paused schedule go on from its next tick",
			Example: `  taskweir schedule unpause nightly`,
		}, (*client.Client).UnpauseSchedule),
		a.deleteScheduleCommand())
}

func (a *app) createScheduleCommand() *cobra.Command {
	var (
		s    schema.Schedule
		task submitFlags
	)
	cmd := a.withSchedule(&cobra.Command{
		Use:   "create NAME TYPE [ARGS]",
		Short: "Create a schedule, or replace the one of that name",
		Long: `Create a schedule that submits a task of TYPE at each tick, or replace the one
of that name. An identical one changes nothing, and a paused one stays paused.

ARGS is any JSON value, or - to read it from standard input. The id of each task
is NAME, an @ and the planned time in UTC.`,
		Example: `  taskweir schedule create nightly report.build '{"days": 1}' --cron '30 2 * * *' --zone Europe/Berlin
  taskweir schedule create poll feed.fetch --every 5m --overlap skip`,
		PreRunE: func(cmd *cobra.Command, args []string) (err error) {
			s.Name = args[0]
			if s.Task, err = task.build(cmd.Context(), args[1:], a.stdin); err != nil {
				return err
			}
			return s.Validate()
		},
	}, func(c *client.Client, ctx context.Context, _ string) (schema.ScheduleStatus, error) {
		return c.SetSchedule(ctx, s)
	})
	flags := cmd.Flags()
	flags.StringVar(&s.Cron, "cron", "", "the ticks, as a cron `line`: minute, hour, day of month, month, day of week")
	flags.StringVar(&s.Zone, "zone", "", "the time `zone` of --cron, such as Europe/Berlin (default UTC)")
	flags.Var(config.AnyDuration(&s.Every, 0), "every", "the interval between ticks, in place of --cron")
	flags.StringVar((*string)(&s.Missed), "missed", string(schema.MissedLatest), "the `rule` for ticks missed in an outage: latest, skip or all")
	flags.StringVar((*string)(&s.Overlap), "overlap", string(schema.OverlapAllow), "the `rule` for a tick while the previous task is unfinished: allow or skip")

	var ofSubmit pflag.FlagSet
	task.register(&ofSubmit)
	ofSubmit.VisitAll(func(flag *pflag.Flag) {
		if !slices.Contains([]string{"id", "delay", "run-at"}, flag.Name) {
			flags.AddFlag(flag)
		}
	})
	return withDryRun(cmd, func(context.Context, []string) error {
		s.Task = withoutDefaults(s.Task)
		return output.Value(a.print, s)
	})
}

func (a *app) listSchedulesCommand() *cobra.Command {
	return a.withClient(&cobra.Command{
		Use:   "list",
		Short: "List the schedules, with the next tick and the last task of each",
		Example: `  taskweir schedule list
  taskweir schedule list --json`,
	}, func(ctx context.Context, c *client.Client, _ []string) error {
		count, err := a.print.Schedules(c.Schedules(ctx))
		if err == nil && count == 0 && !a.print.JSON {
			fmt.Fprintln(a.stderr, "There are no schedules.")
		}
		return err
	})
}

func (a *app) deleteScheduleCommand() *cobra.Command {
	return a.withClient(&cobra.Command{
		Use:     "delete NAME",
		Short:   "Delete a schedule; the tasks that it has submitted stay",
		Example: `  taskweir schedule delete nightly`,
	}, func(ctx context.Context, c *client.Client, args []string) error {
		status, err := c.DeleteSchedule(ctx, args[0])
		if err != nil || !a.print.JSON {
			return err
		}
		return a.print.Schedule(status)
	})
}

// withSchedule completes a command that makes one request about the schedule
// NAME, and prints the schedule after it.
func (a *app) withSchedule(cmd *cobra.Command, request func(*client.Client, context.Context, string) (schema.ScheduleStatus, error)) *cobra.Command {
	return a.withClient(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		status, err := request(c, ctx, args[0])
		if err != nil {
			return err
		}
		return a.print.Schedule(status)
	})
}
