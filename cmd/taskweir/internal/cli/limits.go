package cli

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/schema"
)

func (a *app) limitsCommand() *cobra.Command {
	cmd := a.withLimits(&cobra.Command{
		Use:   "limits",
		Short: "Print the limits in force, or change them",
		Example: `  taskweir limits
  taskweir limits set email.send running=5 rate=100/m`,
	}, func(*schema.LimitsRequest, []string) error { return nil })
	cmd.AddCommand(a.setLimitsCommand(), a.resetLimitsCommand())
	return cmd
}

// The limits are arguments and not flags, which a config file would fill in.
func (a *app) setLimitsCommand() *cobra.Command {
	cmd := a.withLimits(&cobra.Command{
		Use:   "set [TYPE] NAME=VALUE...",
		Short: "Change limits while the system runs",
		Long: `Change limits while the system runs. They are stored, and win over the
coordinators' flags until they are reset. 0 means no limit.

Without a TYPE:
  global=N      the most tasks that run at once
  batch=N       the most tasks in one batch to a worker

With a TYPE:
  running=N     the most tasks of the type that run at once
  per-key=N     the same for each of its keys
  rate=N/SPAN   the most starts in any such span, as in 10/s, 500/h or 3/15m
  backlog=N     the most tasks that wait; further ones fail
  selection=S   how workers are chosen: turns, least_loaded or pack`,
		Example: `  taskweir limits set global=100
  taskweir limits set page.fetch per-key=2 rate=50/s`,
	}, parseLimits)
	cmd.Args = cobra.ArbitraryArgs
	return cmd
}

func (a *app) resetLimitsCommand() *cobra.Command {
	return a.withLimits(&cobra.Command{
		Use:   "reset [TYPE]",
		Short: "Return the limits of a type, or else the global ones, to the coordinators' flags",
		Example: `  taskweir limits reset
  taskweir limits reset page.fetch`,
	}, func(request *schema.LimitsRequest, args []string) error {
		if request.Reset = len(args) == 0; !request.Reset {
			request.Types = map[string]schema.TypeLimitsRequest{args[0]: {Reset: true}}
		}
		return nil
	})
}

func (a *app) pauseCommand() *cobra.Command {
	return a.withLimits(&cobra.Command{
		Use:     "pause TYPE",
		Short:   "Keep the tasks of a type from starting; those that run go on",
		Example: `  taskweir pause email.send`,
	}, pausing(true))
}

func (a *app) unpauseCommand() *cobra.Command {
	return a.withLimits(&cobra.Command{
		Use:     "unpause TYPE",
		Short:   "Let the tasks of a paused type start again",
		Example: `  taskweir unpause email.send`,
	}, pausing(false))
}

func pausing(paused bool) func(*schema.LimitsRequest, []string) error {
	return func(request *schema.LimitsRequest, args []string) error {
		request.Types = map[string]schema.TypeLimitsRequest{args[0]: {Paused: &paused}}
		return nil
	}
}

// withLimits completes a command that makes a limits request of its arguments,
// and prints the limits then in force.
func (a *app) withLimits(cmd *cobra.Command, fill func(*schema.LimitsRequest, []string) error) *cobra.Command {
	var request schema.LimitsRequest
	cmd.PreRunE = func(cmd *cobra.Command, args []string) error {
		if err := fill(&request, args); err != nil {
			return usageError(cmd, err)
		}
		return request.Validate()
	}
	return a.withClient(cmd, func(ctx context.Context, c *client.Client, _ []string) (err error) {
		var limits schema.Limits
		if reflect.ValueOf(request).IsZero() {
			limits, err = c.Limits(ctx)
		} else {
			limits, err = c.SetLimits(ctx, request)
		}
		if err != nil {
			return err
		}
		return a.print.Limits(limits)
	})
}

func parseLimits(request *schema.LimitsRequest, args []string) error {
	var own schema.TypeLimitsRequest
	typed := len(args) > 0 && !strings.Contains(args[0], "=")
	pairs, set := args, func(name, value string) error { return setGlobalLimit(request, name, value) }
	if typed {
		pairs, set = args[1:], func(name, value string) error { return setTypeLimit(&own, name, value) }
	}
	if len(pairs) == 0 {
		return errors.New("NAME=VALUE is missing")
	}
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		if value == "" {
			return fmt.Errorf("%q is not of the form NAME=VALUE", pair)
		}
		if err := set(name, value); err != nil {
			return fmt.Errorf("%q: %w", pair, err)
		}
	}
	if typed {
		request.Types = map[string]schema.TypeLimitsRequest{args[0]: own}
	}
	return nil
}

func setGlobalLimit(request *schema.LimitsRequest, name, value string) (err error) {
	switch name {
	case "global":
		request.Global, err = parseLimit(value)
	case "batch":
		request.Batch, err = parseLimit(value)
	default:
		err = errors.New("without a TYPE, the limits are global and batch")
	}
	return err
}

func setTypeLimit(request *schema.TypeLimitsRequest, name, value string) (err error) {
	switch name {
	case "running":
		request.Running, err = parseLimit(value)
	case "per-key", "per_key":
		request.PerKey, err = parseLimit(value)
	case "backlog":
		request.Backlog, err = parseLimit(value)
	case "rate":
		request.Rate = new(schema.Rate)
		err = request.Rate.UnmarshalText([]byte(value))
	case "selection":
		request.Selection = new(schema.Selection(value))
		err = request.Selection.Validate()
	default:
		err = errors.New("the limits of a type are running, per-key, rate, backlog and selection")
	}
	return err
}

func parseLimit(text string) (*int, error) {
	limit, err := strconv.Atoi(text)
	if err != nil || limit < 0 {
		return nil, errors.New("must be a whole number above zero, or 0 for no limit")
	}
	return &limit, nil
}
