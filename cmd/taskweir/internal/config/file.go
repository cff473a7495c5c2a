package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/spf13/pflag"
	"github.com/spf13/viper"
)

const maxFileBytes = 1 << 20

var formats = []string{"yaml", "yml", "json", "toml"}

// quotedByYAML matches where the YAML decoder's errors quote a value, which may be a secret.
var quotedByYAML = regexp.MustCompile("(anchor |!!\\w+ )['`].*['`]")

func applyFile(flags *pflag.FlagSet, known []string, path string) error {
	settings, err := readFile(path)
	if err != nil {
		return err
	}
	var errs []error
	for _, key := range slices.Sorted(maps.Keys(settings)) {
		switch flag := flags.Lookup(key); {
		case key == FileFlag:
			errs = append(errs, fmt.Errorf("key %q: a config file cannot name another", key))
		case !slices.Contains(known, key):
			errs = append(errs, unknownKey(key, known))
		case flag != nil && !flag.Changed && settings[key] != nil:
			if err := set(flags, flag, settings[key]); err != nil {
				errs = append(errs, fmt.Errorf("key %q: %w", key, err))
			}
		}
	}
	return errors.Join(errs...)
}

// readFile uses viper's decoders without its store, which lower-cases map keys
// and splits them at dots, and so would mangle a task type such as email.Send.
func readFile(path string) (map[string]any, error) {
	format := strings.ToLower(strings.TrimPrefix(filepath.Ext(path), "."))
	decoder, err := viper.NewCodecRegistry().Decoder(format)
	if err != nil || !slices.Contains(formats, format) {
		return nil, errors.New("the name must end in .yaml, .yml, .json or .toml")
	}
	data, err := readBounded(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, pathErr.Err // the caller names the file
	} else if err != nil {
		return nil, err
	}
	settings := map[string]any{}
	if err := decoder.Decode(bytes.TrimPrefix(data, []byte("\ufeff")), settings); err != nil {
		return nil, errors.New(quotedByYAML.ReplaceAllString(err.Error(), "$1…"))
	}
	return settings, nil
}

func readBounded(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if len(data) > maxFileBytes {
		return nil, fmt.Errorf("it has more than %d bytes", maxFileBytes)
	}
	return data, err
}

func unknownKey(key string, known []string) error {
	if end := strings.IndexAny(key, ":="); end >= 0 {
		// What follows is meant as the value, and may be a secret.
		return fmt.Errorf("key %q must be followed by a colon and a blank", key[:end])
	}
	spelled := strings.ToLower(strings.ReplaceAll(key, "_", "-"))
	nearest, least := "", max(2, len(key)/3)+1
	for _, candidate := range known {
		if distance := levenshtein.ComputeDistance(spelled, candidate); distance < least {
			nearest, least = candidate, distance
		}
	}
	if nearest == "" {
		return fmt.Errorf("unknown key %q", key)
	}
	return fmt.Errorf("unknown key %q: did you mean %q?", key, nearest)
}
