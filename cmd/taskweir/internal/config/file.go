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
	"github.com/spf13/viper"
)

const maxFileBytes = 1 << 20

// readFile has viper read the config file, if there is one. Its errors leave it to the caller to name the file.
func readFile(settings *viper.Viper, path string) error {
	if path == "" {
		return nil
	}
	ending := strings.ToLower(filepath.Ext(path))
	if decoders[ending] == nil {
		return errors.New("the name must end in .yaml, .yml, .json or .toml")
	}
	file, err := os.Open(path)
	if err != nil {
		return cause(err)
	}
	defer file.Close()
	settings.SetConfigType(strings.TrimPrefix(ending, "."))
	return cause(settings.ReadConfig(io.LimitReader(file, maxFileBytes+1)))
}

// cause removes the words that viper and package os put before an error.
func cause(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	if parseErr, ok := errors.AsType[viper.ConfigParseError](err); ok {
		return parseErr.Unwrap()
	}
	return err
}

// A fileDecoder plugs the decoders of this package into viper, for one file.
//
// Viper lower-cases the keys of every map that it is given, and splits them on dots. So it gets only known keys,
// each with a value that it cannot look into. A type such as email.Send in that value stays as it was typed.
type fileDecoder struct {
	known  []string
	decode func([]byte) (map[string]value, error)
	// refused names the keys that were kept from viper. Decode goes on, so that the user sees all faults at once.
	refused error
}

// Decoder implements [viper.DecoderRegistry].
func (d *fileDecoder) Decoder(format string) (viper.Decoder, error) {
	d.decode = decoders["."+format]
	if d.decode == nil {
		return nil, viper.UnsupportedConfigError(format)
	}
	return d, nil
}

// Decode implements [viper.Decoder].
func (d *fileDecoder) Decode(data []byte, settings map[string]any) error {
	if len(data) > maxFileBytes {
		return fmt.Errorf("it has more than %d bytes", maxFileBytes)
	}
	data, err := toUTF8(data)
	if err != nil {
		return err
	}
	values, err := d.decode(data)
	if err != nil {
		return withLikelyCause(err, data)
	}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		switch {
		case key == FileFlag:
			d.refused = errors.Join(d.refused, fmt.Errorf("key %q: a config file cannot name another", key))
		case !slices.Contains(d.known, key):
			d.refused = errors.Join(d.refused, unknownKey(key, d.known))
		default:
			settings[key] = values[key]
		}
	}
	return nil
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
