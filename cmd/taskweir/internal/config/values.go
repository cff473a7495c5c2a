package config

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/pflag"

	"github.com/taskweir/taskweir/schema"
)

// Count returns a flag value that stores a whole number above zero in target.
func Count(target *int, initial int) pflag.Value {
	*target = initial
	return &positive[int]{target, "int", "a whole number above zero", strconv.Atoi, formatCount}
}

// Duration returns a flag value that stores a duration above zero in target.
func Duration(target *time.Duration, initial time.Duration) pflag.Value {
	*target = initial
	return &positive[time.Duration]{target, "duration", `a duration above zero, such as "90s", "24h" or "7d"`, parseDuration, formatDuration}
}

// AnyDuration returns a flag value that stores a duration in target. It is for the fields of
// messages, which have their own rules about zero and the range.
func AnyDuration(target *schema.Duration, initial schema.Duration) pflag.Value {
	*target = initial
	return anyDuration{target}
}

type anyDuration struct{ target *schema.Duration }

func (d anyDuration) Type() string          { return "duration" }
func (d anyDuration) Set(text string) error { return d.target.UnmarshalText([]byte(text)) }

// String writes zero in the way that keeps it out of the help.
func (d anyDuration) String() string {
	if *d.target == 0 {
		return "0"
	}
	return d.target.String()
}

func parseDuration(text string) (time.Duration, error) {
	var d schema.Duration
	err := d.UnmarshalText([]byte(text))
	return time.Duration(d), err
}

// Size returns a flag value that stores a number of bytes above zero in target.
func Size(target *int64, initial int64) pflag.Value {
	*target = initial
	return &positive[int64]{target, "size", `a size above zero, such as "500MB" or "8GiB"`, parseSize, formatSize}
}

// A positive is a flag value that refuses zero. The library reads zero as "the default", which is not what a
// user means by 0.
type positive[T ~int | ~int64] struct {
	target *T
	kind   string
	want   string
	parse  func(string) (T, error)
	format func(T) string
}

func (p *positive[T]) Type() string   { return p.kind }
func (p *positive[T]) String() string { return p.format(*p.target) }

func (p *positive[T]) Set(text string) error {
	value, err := p.parse(text)
	if err != nil || value <= 0 {
		return errors.New("must be " + p.want)
	}
	*p.target = value
	return nil
}

// formatCount, like the two after it, takes zero for a flag that has no default.
func formatCount(n int) string {
	if n == 0 {
		return ""
	}
	return strconv.Itoa(n)
}

// formatDuration writes 24 hours as "24h", not "24h0m0s".
func formatDuration(d time.Duration) string {
	if d == 0 {
		return ""
	}
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.String())
}

func parseSize(text string) (int64, error) {
	size, err := humanize.ParseBytes(text)
	if size > math.MaxInt64 {
		return 0, strconv.ErrRange
	}
	return int64(size), err
}

func formatSize(size int64) string {
	if size == 0 {
		return ""
	}
	return strings.NewReplacer(".0 ", "", " ", "").Replace(humanize.IBytes(uint64(size)))
}

// Pairs turns the KEY=VALUE uses of a repeatable flag into a map. The value
// starts after the first '='. form is the flag's own wording, such as "TYPE=N".
func Pairs[V any](uses []string, form string, parse func(string) (V, error)) (map[string]V, error) {
	pairs := make(map[string]V, len(uses))
	for _, use := range uses {
		key, text, _ := strings.Cut(use, "=")
		value, err := parse(text)
		if key == "" || strings.TrimSpace(text) == "" || errors.Is(err, strconv.ErrSyntax) {
			return nil, fmt.Errorf("%q is not of the form %s", use, form)
		} else if err != nil {
			return nil, fmt.Errorf("%q: %w", use, err)
		}
		if _, ok := pairs[key]; ok {
			return nil, fmt.Errorf("%q is given twice", key)
		}
		pairs[key] = value
	}
	return pairs, nil
}
