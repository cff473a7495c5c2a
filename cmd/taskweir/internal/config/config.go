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
	"github.com/spf13/viper"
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
	decoder := &fileDecoder{known: known}
	settings := viper.NewWithOptions(viper.WithDecoderRegistry(decoder))
	variables := readVariables(flags, lookupEnv)
	path := filePath(flags, variables)
	readErr := readFile(settings, path)
	// Viper lays the variables over the file, and the command line over both.
	if err := errors.Join(settings.MergeConfigMap(variables), settings.BindPFlags(flags)); err != nil {
		return err
	}
	variableErr, valueErr := fill(flags, settings)
	if variableErr != nil {
		return variableErr
	}
	if err := errors.Join(readErr, decoder.refused, valueErr); err != nil {
		return fmt.Errorf("config file %s: %w", path, err)
	}
	return nil
}

// fill gives each flag the setting that viper chose for it. The type of a setting tells where it came from.
// Any other type is from the command line or is the default, and the flag has it already.
func fill(flags *pflag.FlagSet, settings *viper.Viper) (variableErr, valueErr error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		switch setting := settings.Get(flag.Name).(type) {
		case variable:
			if err := setFromVariable(flags, flag, string(setting)); err != nil {
				variableErr = errors.Join(variableErr, fmt.Errorf("%s: %w", Variable(flag.Name), err))
			}
		case value:
			if err := set(flags, flag, setting); err != nil {
				valueErr = errors.Join(valueErr, fmt.Errorf("key %q: %w", flag.Name, err))
			}
		}
	})
	return variableErr, valueErr
}

// A variable is the text of an environment variable.
type variable string

// readVariables returns the settings in the environment, by flag. Viper's BindEnv has one rule
// for all empty variables, but here the meaning of an empty variable depends on the flag.
func readVariables(flags *pflag.FlagSet, lookupEnv func(string) (string, bool)) map[string]any {
	variables := map[string]any{}
	flags.VisitAll(func(flag *pflag.Flag) {
		switch text, isSet := lookupEnv(Variable(flag.Name)); {
		case !isSet:
		case text != "" || flag.Name == httpFlag:
			variables[flag.Name] = variable(text)
		case flag.Value.Type() == "string" && flag.DefValue == "":
			variables[flag.Name] = value{} // empty is its default, and wins over the file
		}
	})
	return variables
}

// filePath returns the name of the config file, or "" if there is none.
func filePath(flags *pflag.FlagSet, variables map[string]any) string {
	flag := flags.Lookup(FileFlag)
	if flag == nil {
		return ""
	}
	path, isSet := variables[FileFlag].(variable)
	if isSet && !flag.Changed {
		return string(path)
	}
	return flag.Value.String()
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
	// An empty list has set nothing, but still counts as given.
	flag.Changed = flag.Changed || v.several
	return nil
}

func repeatable(flag *pflag.Flag) bool {
	_, ok := flag.Value.(pflag.SliceValue)
	return ok
}
