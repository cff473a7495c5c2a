package cli

import (
	"cmp"
	"fmt"
	"strconv"

	"github.com/spf13/pflag"

	"github.com/taskweir/taskweir/cmd/taskweir/internal/config"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/schema"
)

// typeLimitFlags are a coordinator's default limits by type, each as TYPE=VALUE.
type typeLimitFlags struct {
	running, perKey, rate, backlog, selection []string
}

func (f *typeLimitFlags) register(flags *pflag.FlagSet) {
	flags.StringSliceVar(&f.running, "max-running-type", nil, "the most tasks of one type that run at once, as `TYPE=N` (repeatable)")
	flags.StringSliceVar(&f.perKey, "max-running-per-key", nil, "the same for each key of one type, as `TYPE=N` (repeatable)")
	flags.StringSliceVar(&f.rate, "max-rate", nil, "the most starts of one type in a span of time, as `TYPE=RATE`: 10/s, 500/h, 3/15m (repeatable)")
	flags.StringSliceVar(&f.backlog, "max-backlog", nil, "the most tasks of one type that wait, as `TYPE=N`; further ones fail (repeatable)")
	flags.StringSliceVar(&f.selection, "selection", nil, "how one type's workers are chosen, as `TYPE=HOW`: turns, least_loaded or pack (repeatable)")
}

func (f *typeLimitFlags) apply(c *coordinator.Config) error {
	return cmp.Or(
		readPairs(&c.MaxRunningType, "max-running-type", f.running, "TYPE=N", strconv.Atoi),
		readPairs(&c.MaxRunningPerKey, "max-running-per-key", f.perKey, "TYPE=N", strconv.Atoi),
		readPairs(&c.MaxRate, "max-rate", f.rate, "TYPE=RATE", func(text string) (rate schema.Rate, err error) {
			err = rate.UnmarshalText([]byte(text))
			return rate, err
		}),
		readPairs(&c.MaxBacklog, "max-backlog", f.backlog, "TYPE=N", strconv.Atoi),
		readPairs(&c.Selection, "selection", f.selection, "TYPE=HOW", func(text string) (schema.Selection, error) {
			return schema.Selection(text), schema.Selection(text).Validate()
		}),
	)
}

func readPairs[V any](into *map[string]V, flag string, uses []string, form string, parse func(string) (V, error)) (err error) {
	if *into, err = config.Pairs(uses, form, parse); err != nil {
		return fmt.Errorf("--%s: %w", flag, err)
	}
	return nil
}
