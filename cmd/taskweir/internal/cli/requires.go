package cli

import (
	"strings"

	"github.com/spf13/pflag"

	"github.com/taskweir/taskweir/cmd/taskweir/internal/config"
)

// A requiresValue is the flag --requires. It fills in the submission as it is set, so no command can forget to.
type requiresValue struct {
	pflag.Value
	pflag.SliceValue
	target *map[string]string
}

func newRequiresValue(target *map[string]string) *requiresValue {
	var holder pflag.FlagSet
	holder.StringSlice("uses", nil, "")
	list := holder.Lookup("uses").Value
	uses, _ := list.(pflag.SliceValue)
	return &requiresValue{list, uses, target}
}

// String is empty without a use, so that the help shows no default.
func (v *requiresValue) String() string { return strings.Join(v.GetSlice(), ",") }

// Set takes uses such as gpu=true and memory>=16GiB.
func (v *requiresValue) Set(text string) (err error) {
	if err := v.Value.Set(text); err != nil || len(v.GetSlice()) == 0 {
		return err
	}
	var pairs []string
	for _, use := range v.GetSlice() {
		if at := strings.IndexAny(use, "=<>"); at > 0 && use[at] != '=' {
			use = use[:at] + "=" + use[at:]
		}
		pairs = append(pairs, use)
	}
	*v.target, err = config.Pairs(pairs, "LABEL=VALUE or LABEL>=NUMBER", verbatim)
	return err
}
