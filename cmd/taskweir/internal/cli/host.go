package cli

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/taskweir/taskweir/cmd/taskweir/internal/config"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
	"github.com/taskweir/taskweir/worker/host"
)

// hostFlags name the programs that stay alive between tasks, and say when they are replaced.
type hostFlags struct {
	commands, bundled, recycle []string
	config                     host.Config
}

func (f *hostFlags) register(flags *pflag.FlagSet) {
	flags.StringArrayVar(&f.commands, "host", nil, "handle a type with a shell command that stays alive between tasks, as `TYPE=COMMAND` (repeatable)")
	flags.StringSliceVar(&f.bundled, "allow-bundles", nil, "handle a `TYPE` by running the code that clients upload (repeatable)")
	flags.Var(config.Duration(&f.config.SetupTimeout, host.DefaultSetupTimeout), "host-setup-timeout", "how long a host gets to become ready")
	flags.Var(config.Duration(&f.config.TeardownTimeout, host.DefaultTeardownTimeout), "host-teardown-timeout", "how long a host gets to exit")
	registerRules(flags, "recycle-", &f.config.Recycle)
	flags.StringArrayVar(&f.recycle, "recycle", nil, "other rules for a type or one of its environments, as `TYPE[/ENV]=RULES`: 'ocr/large=after-tasks=5 after-job' (repeatable)")
}

func registerRules(flags *pflag.FlagSet, prefix string, r *host.Rules) {
	flags.Var(config.Count(&r.AfterTasks, 0), prefix+"after-tasks", "recycle a host after this many tasks")
	flags.Var(config.Duration(&r.AfterAge, 0), prefix+"after-age", "recycle a host this long after its start")
	flags.Var(config.Duration(&r.AfterIdle, 0), prefix+"after-idle", "recycle a host this long after its last task")
	flags.StringSliceVar(&r.At, prefix+"at", nil, "recycle hosts at this local `time` of day, such as 03:30 (repeatable)")
	flags.Var(config.Size(&r.AboveMemory, 0), prefix+"above-memory", "recycle a host that takes more memory, its children included")
	flags.BoolVar(&r.AfterJob, prefix+"after-job", false, "recycle a host when a job that it has served ends")
	flags.BoolVar(&r.WhenUnused, prefix+"when-unused", false, "recycle a host when no unfinished task needs its environment")
	flags.BoolVar(&r.KeepAfterFailure, "keep-host-after-failure", false, "keep a host whose task failed")
}

// parseRules reads rules as their flags are written, without "--recycle-".
func parseRules(text string) (rules host.Rules, err error) {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	registerRules(flags, "", &rules)
	for word := range strings.FieldsSeq(text) {
		name, value, hasValue := strings.Cut(word, "=")
		flag := flags.Lookup(name)
		if flag == nil {
			return rules, fmt.Errorf("%q is not a rule, as after-tasks=5 is", word)
		} else if !hasValue {
			value = flag.NoOptDefVal
		}
		if err := flag.Value.Set(value); err != nil {
			return rules, fmt.Errorf("%s: %w", name, err)
		}
	}
	return rules, rules.Validate()
}

// A hostedType is how the hosts of one type are run.
type hostedType struct {
	command string
	config  host.Config
	bundled bool
}

func (f *hostFlags) types() (map[string]*hostedType, error) {
	var types map[string]*hostedType
	var rules map[string]host.Rules
	if err := errors.Join(
		f.config.Validate(),
		readPairs(&rules, "recycle", f.recycle, "TYPE[/ENV]=RULES", parseRules),
		readPairs(&types, "host", f.commands, "TYPE=COMMAND", func(command string) (*hostedType, error) {
			return &hostedType{command: command, config: f.config}, nil
		}),
	); err != nil {
		return nil, err
	}
	for _, typ := range f.bundled {
		if types[typ] == nil {
			types[typ] = &hostedType{config: f.config}
		}
		types[typ].bundled = true
	}
	for typ, t := range types {
		if err := schema.ValidateType(typ); err != nil {
			return nil, fmt.Errorf("--host or --allow-bundles: %w", err)
		}
		t.config.RecycleEnv = map[string]host.Rules{}
	}
	for _, name := range slices.Sorted(maps.Keys(rules)) {
		switch typ, env, forEnv := strings.Cut(name, "/"); {
		case types[typ] == nil:
			return nil, fmt.Errorf("--recycle: type %q has no --host or --allow-bundles", typ)
		case forEnv:
			types[typ].config.RecycleEnv[env] = rules[name]
		default:
			types[typ].config.Recycle = rules[name]
		}
	}
	return types, nil
}

func registerHosts(w *worker.Worker, types map[string]*hostedType, bundles host.Bundles) error {
	for typ, t := range types {
		if t.bundled {
			t.config.Bundles = bundles
		}
		if err := w.RegisterHost(typ, t.command, t.config); err != nil {
			return fmt.Errorf("register a host: %w", err)
		}
	}
	return nil
}
