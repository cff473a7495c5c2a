package cli

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/taskweir/taskweir/cmd/taskweir/internal/config"
	"github.com/taskweir/taskweir/cmd/taskweir/internal/output"
	"github.com/taskweir/taskweir/schema"
)

const (
	logText = "text"
	logJSON = "json"
)

// An app is what all commands share: the streams and the global flags.
type app struct {
	stdin  io.Reader
	stderr io.Writer
	print  output.Printer
	// progress is the bar on standard error, which only commands that read a file draw.
	progress output.Progress
	// server is set by withClient.
	server natsFlags

	namespace schema.Namespace
	logLevel  string
	logFormat string
	// logger is set by prepare, before any command runs.
	logger *slog.Logger
}

func (a *app) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "taskweir",
		Short: "A task queue on NATS with limits that hold across machines",
		Long: `Taskweir is a task queue on NATS with limits that hold across machines.

Every flag is also a key of the config file and a variable: --max-running is
max-running and TASKWEIR_MAX_RUNNING. A flag wins over its variable, and a
variable over the file.`,
		Example: `  taskweir demo
  taskweir serve --demo-worker &
  taskweir submit demo.echo '{"hello": "world"}' --wait`,
		SilenceErrors:     true,
		SilenceUsage:      true,
		PersistentPreRunE: a.prepare,
	}
	flags := root.PersistentFlags()
	flags.String(config.FileFlag, "", "read settings from this YAML, JSON or TOML `file`")
	flags.StringVar((*string)(&a.namespace), "namespace", string(schema.DefaultNamespace), "the `name` that keeps systems on shared servers apart")
	flags.StringVar(&a.logLevel, "log-level", "info", "the lowest `level` to log: debug, info, warn or error")
	flags.StringVar(&a.logFormat, "log-format", logText, "the `format` of the log: text or json")
	flags.BoolVar(&a.print.JSON, "json", false, "print results as JSON, one value on each line")
	root.SetFlagErrorFunc(flagError)

	addGroup(root, "Run:", a.demoCommand(), a.serveCommand(), a.coordinatorCommand(), a.workerCommand())
	addGroup(root, "Tasks:", a.submitCommand(), a.mapCommand(), a.graphCommand(), a.getCommand(), a.waitCommand(), a.cancelCommand(), a.retryCommand(),
		a.resumeCommand(), a.historyCommand(),
		a.deleteCommand(), a.listCommand(), a.jobCommand(), a.statsCommand(), a.scheduleCommand(), a.benchCommand())
	addGroup(root, "Limits and workers:", a.limitsCommand(), a.pauseCommand(), a.unpauseCommand(), a.workersCommand(), a.bundleCommand())
	root.AddCommand(a.versionCommand())
	addCompletion(root)
	return root
}

func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = title
		root.AddCommand(cmd)
	}
}

// prepare fills in the flags from the environment and the config file.
func (a *app) prepare(cmd *cobra.Command, _ []string) (err error) {
	typed := typedFlags(cmd.Flags())
	if err := config.Apply(cmd.Flags(), configKeys(cmd.Root()), os.LookupEnv); err != nil {
		return err
	}
	if a.logger, err = newLogger(a.stderr, a.logLevel, a.logFormat); err != nil {
		return err
	}
	a.warnOfIdleFlags(cmd.Flags(), typed)
	return a.namespace.Validate()
}

// configKeys returns the names of the flags of cmd and of all commands below it.
func configKeys(cmd *cobra.Command) []string {
	var keys []string
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		if flag.Annotations[cobra.FlagSetByCobraAnnotation] == nil {
			keys = append(keys, flag.Name)
		}
	})
	for _, child := range cmd.Commands() {
		keys = append(keys, configKeys(child)...)
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

func newLogger(w io.Writer, levelName, format string) (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(levelName)) != nil {
		return nil, fmt.Errorf("--log-level must be debug, info, warn or error, not %q", levelName)
	}
	switch options := (&slog.HandlerOptions{Level: level}); format {
	case logText:
		return slog.New(slog.NewTextHandler(w, options)), nil
	case logJSON:
		return slog.New(slog.NewJSONHandler(w, options)), nil
	}
	return nil, fmt.Errorf("--log-format must be text or json, not %q", format)
}

// withSubcommands completes a command that only groups others.
func withSubcommands(cmd *cobra.Command, subcommands ...*cobra.Command) *cobra.Command {
	// Without Args and RunE, a mistyped subcommand would print the help and succeed.
	cmd.Args = argsOfUse
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	cmd.AddCommand(subcommands...)
	return cmd
}

// argsOfUse accepts the arguments that the command's usage line names, of which
// those in brackets are optional.
func argsOfUse(cmd *cobra.Command, args []string) error {
	names := strings.Fields(cmd.Use)[1:]
	switch {
	case len(args) > 0 && cmd.HasSubCommands():
		return usageError(cmd, fmt.Errorf("unexpected argument %q: %s", args[0], suggestCommand(cmd, args[0])))
	case len(args) > len(names):
		return usageError(cmd, fmt.Errorf("unexpected argument %q", args[len(names)]))
	case len(args) < len(names) && !strings.HasPrefix(names[len(args)], "["):
		return usageError(cmd, fmt.Errorf("%s is missing", names[len(args)]))
	}
	return nil
}

// flagError blames a mistyped command, if that is why a flag is unknown.
func flagError(cmd *cobra.Command, err error) error {
	switch args := cmd.Flags().Args(); {
	case !cmd.HasSubCommands() || !cmd.HasParent() || !errors.As(err, new(*pflag.NotExistError)):
		return usageError(cmd, err)
	case len(args) > 0:
		return argsOfUse(cmd, args)
	}
	return fmt.Errorf("%w\n%s", usageError(cmd, err), listCommands(cmd))
}

func suggestCommand(parent *cobra.Command, typed string) string {
	parent.SuggestionsMinimumDistance = 2
	if similar := parent.SuggestionsFor(typed); len(similar) == 1 {
		return fmt.Sprintf("did you mean %q?", similar[0])
	}
	return listCommands(parent)
}

func listCommands(parent *cobra.Command) string {
	var names []string
	for _, cmd := range parent.Commands() {
		names = append(names, cmd.Name())
	}
	return "the commands are " + strings.Join(names, ", ")
}

func usageError(cmd *cobra.Command, err error) error {
	// For a flag that lacks a dash, pflag quotes the value too, which may be a secret.
	if text, _, hasValue := strings.Cut(err.Error(), "="); hasValue && errors.As(err, new(*pflag.NotExistError)) {
		err = errors.New(text)
	}
	return fmt.Errorf("%w\nusage: %s; see '%s --help'", err, cmd.UseLine(), cmd.CommandPath())
}
