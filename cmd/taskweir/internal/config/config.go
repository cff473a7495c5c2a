// Package config makes every flag a TASKWEIR_* variable and a key of the config
// file as well. The flags are the only list of settings: a new flag needs
// nothing here.
package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/pflag"
)

// FileFlag is the flag that names the config file.
const FileFlag = "config"

// httpFlag is the one flag for which an empty variable does not mean the default: it turns the server off.
const httpFlag = "http"

// Variable returns the name of the environment variable of a flag.
func Variable(flag string) string {
	return "TASKWEIR_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// Apply sets each flag that the command line left out: from its variable if
// that is set, and otherwise from the config file. The file may hold any of the
// keys in known, so that one file can serve commands with different flags.
//
// Variables that match no flag are ignored. The variables for handlers have the same prefix, and so do those
// that Kubernetes makes for a service named taskweir.
func Apply(flags *pflag.FlagSet, known []string, lookupEnv func(string) (string, bool)) error {
	var errs []error
	cleared := map[string]bool{}
	flags.VisitAll(func(flag *pflag.Flag) {
		switch text, isSet := lookupEnv(Variable(flag.Name)); {
		case !isSet || flag.Changed:
		case text != "" || flag.Name == httpFlag:
			if err := setFromVariable(flags, flag, text); err != nil {
				errs = append(errs, fmt.Errorf("%s: %w", Variable(flag.Name), err))
			}
		case flag.Value.Type() == "string" && flag.DefValue == "":
			cleared[flag.Name] = true // empty is its default, and wins over the file
		}
	})
	file := flags.Lookup(FileFlag)
	if len(errs) > 0 || file == nil || file.Value.String() == "" {
		return errors.Join(errs...)
	}
	if err := applyFile(flags, known, cleared, file.Value.String()); err != nil {
		return fmt.Errorf("config file %s: %w", file.Value, err)
	}
	return nil
}

// setFromVariable takes text as one use of the flag. It never splits text,
// which may be a shell command: several values come as a JSON array or object.
func setFromVariable(flags *pflag.FlagSet, flag *pflag.Flag, text string) error {
	if !repeatable(flag) || !strings.ContainsAny(text[:1], "[{") {
		return flags.Set(flag.Name, text)
	}
	if !json.Valid([]byte(text)) {
		return errors.New("starts like a JSON array or object, but is not valid JSON")
	}
	return set(flags, flag, jsonValue([]byte(text)))
}

// set gives flag a value. A list uses the flag once for each element,
// and a map once for each KEY=VALUE.
func set(flags *pflag.FlagSet, flag *pflag.Flag, v value) error {
	if v.err != nil {
		return v.err
	}
	if v.several && !repeatable(flag) {
		return errors.New("takes one value, not a list or a map")
	}
	for _, u := range v.uses {
		if err := flags.Set(flag.Name, argument(flag, u)); err != nil {
			return err
		}
	}
	// An empty list has set nothing, but still hides what the file says.
	flag.Changed = flag.Changed || v.several
	return nil
}

func repeatable(flag *pflag.Flag) bool {
	_, ok := flag.Value.(pflag.SliceValue)
	return ok
}
