// Package config makes every flag a TASKWEIR_* variable and a key of the config
// file as well. The flags are the only list of settings: a new flag needs
// nothing here.
package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/taskweir/taskweir/internal/codec"
)

// FileFlag is the flag that names the config file.
const FileFlag = "config"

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
	flags.VisitAll(func(flag *pflag.Flag) {
		if text, ok := lookupEnv(Variable(flag.Name)); ok && !flag.Changed {
			if err := setFromVariable(flags, flag, text); err != nil {
				errs = append(errs, fmt.Errorf("%s: %w", Variable(flag.Name), err))
			}
		}
	})
	file := flags.Lookup(FileFlag)
	if len(errs) > 0 || file == nil || file.Value.String() == "" {
		return errors.Join(errs...)
	}
	if err := applyFile(flags, known, file.Value.String()); err != nil {
		return fmt.Errorf("config file %s: %w", file.Value, err)
	}
	return nil
}

// setFromVariable takes text as one use of the flag. It never splits text,
// which may be a shell command: several values come as a JSON array or object.
func setFromVariable(flags *pflag.FlagSet, flag *pflag.Flag, text string) error {
	switch {
	case text == "" && flag.Value.Type() != "string":
		return nil
	case repeatable(flag) && strings.ContainsAny(text[:1], "[{"):
		var value any
		if !json.Valid([]byte(text)) || codec.UnmarshalValue([]byte(text), &value) != nil {
			return errors.New("starts like a JSON array or object, but is not valid JSON")
		}
		return set(flags, flag, value)
	}
	return set(flags, flag, text)
}

// set gives flag a decoded value. A list uses the flag once for each element,
// and a map once for each KEY=VALUE.
func set(flags *pflag.FlagSet, flag *pflag.Flag, value any) error {
	texts, several, err := flatten(value)
	if err != nil {
		return err
	}
	if several && !repeatable(flag) {
		return errors.New("takes one value, not a list or a map")
	}
	for _, text := range texts {
		if err := flags.Set(flag.Name, text); err != nil {
			return err
		}
	}
	// An empty list has set nothing, but still hides what the file says.
	flag.Changed = true
	return nil
}

func repeatable(flag *pflag.Flag) bool {
	_, ok := flag.Value.(pflag.SliceValue)
	return ok
}

func flatten(value any) (texts []string, several bool, err error) {
	add := func(prefix string, element any) {
		text, ok := scalar(element)
		if !ok {
			err = errors.New("may hold only text, numbers, true and false")
		}
		texts = append(texts, prefix+text)
	}
	switch value := value.(type) {
	case []any:
		for _, element := range value {
			add("", element)
		}
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(value)) {
			add(key+"=", value[key])
		}
	case map[any]any:
		err = errors.New("has a key that is not text: put it in quotes")
	default:
		add("", value)
		return texts, false, err
	}
	return texts, true, err
}

// scalar writes a decoded value as it would be typed on the command line.
func scalar(value any) (string, bool) {
	switch value := value.(type) {
	case string, bool, int, int64, uint64, json.Number:
		return fmt.Sprint(value), true
	case float64:
		return strconv.FormatFloat(value, 'f', -1, 64), true
	case time.Time:
		return value.Format(time.RFC3339Nano), true
	}
	return "", false
}
