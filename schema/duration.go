package schema

import (
	"fmt"
	"math"
	"regexp"
	"strings"
	"time"

	"github.com/taskweir/taskweir/internal/field"
)

// A Duration is a [time.Duration] that is written in JSON as text, such as
// "90s" or "1h30m". It is also read from text such as "2d", "1w" or "10 minutes".
// A day is always 24 hours.
type Duration time.Duration

// String formats the duration as [time.Duration] does, which every release can read.
func (d Duration) String() string { return time.Duration(d).String() }

// MarshalText implements [encoding.TextMarshaler].
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, ok := parseDuration(string(text))
	if !ok {
		return fmt.Errorf(`%s is not a duration such as "90s", "1h30m" or "2d"; the units are ms, s, m, h, d and w`, field.Quote(string(text)))
	}
	*d = Duration(parsed)
	return nil
}

// A unit is a multiple of one that [time.ParseDuration] knows.
type unit struct {
	base  string
	times time.Duration
}

// units has no months or years, as their length varies. It has no "M", which could mean a month.
var units = func() map[string]unit {
	byName := map[string]unit{}
	for u, names := range map[unit]string{
		{"ns", 1}:     "ns",
		{"us", 1}:     "us µs μs",
		{"ms", 1}:     "ms msec msecs millisecond milliseconds",
		{"s", 1}:      "s sec secs second seconds S Sec Secs Second Seconds",
		{"m", 1}:      "m min mins minute minutes Min Mins Minute Minutes",
		{"h", 1}:      "h hr hrs hour hours H Hr Hrs Hour Hours",
		{"h", 24}:     "d day days D Day Days",
		{"h", 7 * 24}: "w wk wks week weeks W Wk Wks Week Weeks",
	} {
		for name := range strings.FieldsSeq(names) {
			byName[name] = u
		}
	}
	return byName
}()

// firstTerm matches a number and its unit.
var firstTerm = regexp.MustCompile(`^([0-9.]+) *(\pL+) *`)

// parseDuration is the one parser of durations, also of those in rates and flags.
func parseDuration(text string) (total time.Duration, ok bool) {
	text = strings.Trim(text, " ")
	if d, err := time.ParseDuration(text); err == nil {
		return d, true
	}
	rest, negative := strings.CutPrefix(text, "-")
	if !negative {
		rest = strings.TrimPrefix(rest, "+")
	}
	for more := true; more; more = rest != "" {
		term := firstTerm.FindStringSubmatch(rest)
		if term == nil {
			return 0, false
		}
		u, known := units[term[2]]
		d, err := time.ParseDuration(term[1] + u.base)
		if !known || err != nil || d > (math.MaxInt64-total)/u.times {
			return 0, false
		}
		total += d * u.times
		rest = rest[len(term[0]):]
	}
	if negative {
		return -total, true
	}
	return total, true
}
