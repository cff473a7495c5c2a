package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/spf13/pflag"
)

const maxFileBytes = 1 << 20

func applyFile(flags *pflag.FlagSet, known []string, cleared map[string]bool, path string) error {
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
		case flag != nil && !flag.Changed && !cleared[key]:
			if err := set(flags, flag, settings[key]); err != nil {
				errs = append(errs, fmt.Errorf("key %q: %w", key, err))
			}
		}
	}
	return errors.Join(errs...)
}

func readFile(path string) (map[string]value, error) {
	decode, known := decoders[strings.ToLower(filepath.Ext(path))]
	if !known {
		return nil, errors.New("the name must end in .yaml, .yml, .json or .toml")
	}
	data, err := readBounded(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, pathErr.Err // the caller names the file
	} else if err != nil {
		return nil, err
	}
	if data, err = toUTF8(data); err != nil {
		return nil, err
	}
	settings, err := decode(data)
	if err != nil {
		return nil, withLikelyCause(err, data)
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
