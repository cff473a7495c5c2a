package schema_test

import (
	"encoding/json"
	"io/fs"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/taskweir/taskweir/schema"
)

const day = 24 * time.Hour

var (
	typedDurations = map[string]time.Duration{
		"0": 0, "90s": 90 * time.Second, "90 s": 90 * time.Second, "+1.5h30m": 2 * time.Hour, "2d": 2 * day, "1w": 7 * day, ".5d": day / 2,
		"1d12h": 36 * time.Hour, " 1 week 2 Days ": 9 * day, "10min": 10 * time.Minute, "2H": 2 * time.Hour, "1 hr 5 secs": time.Hour + 5*time.Second,
		"250 ms": 250 * time.Millisecond, "3 µs": 3 * time.Microsecond, "1 minute": time.Minute, "5 milliseconds": 5 * time.Millisecond,
	}
	badDurations = []string{"", " ", "5", "d", "1M", "1mo", "1y", "1h30", "1,5h", "1 2s", "1..5d", ".d", "1d-1h", "--1d", "-+1d", "+", "1e3s", "1 dayz", "PT5M"}

	typedRates = map[string]string{
		"1000/d": "1000/24h", "10/min": "10/m", "5/hour": "5/h", "5 per hour": "5/h", "3 / 15 minutes": "3/15m", "1/w": "1/168h", "2/sec": "2/s", "0": "0",
	}
	badRates = []string{"5/M", "5/month", "5 per", "5/", "/d", "1,000/d", "5 hour", "0/d", "5/d/d"}
)

func TestDurationsAndRatesTakeTheUnitsThatPeopleType(t *testing.T) {
	t.Parallel()
	for text, want := range typedDurations {
		var d schema.Duration
		if err := d.UnmarshalText([]byte(text)); err != nil || time.Duration(d) != want {
			t.Errorf("%q is %v, %v; want %v", text, d, err, want)
		}
	}
	for _, text := range append([]string{"15251w", "106751d 1w", "9223372036854775807d"}, badDurations...) {
		if d := new(schema.Duration); d.UnmarshalText([]byte(text)) == nil {
			t.Errorf("%q is taken for %v", text, d)
		}
	}
	for text, want := range typedRates {
		var r schema.Rate
		if err := r.UnmarshalText([]byte(text)); err != nil || r.String() != want {
			t.Errorf("%q is %v, %v; want %v", text, r, err, want)
		}
	}
	for _, text := range badRates {
		if r := new(schema.Rate); r.UnmarshalText([]byte(text)) == nil {
			t.Errorf("%q is taken for %v", text, r)
		}
	}
}

func TestEveryPatternOfADurationOrRateAgreesWithTheParser(t *testing.T) {
	t.Parallel()
	files, found := os.DirFS("json"), 0
	names, _ := fs.Glob(files, "*")
	for _, name := range names {
		text, _ := fs.ReadFile(files, name)
		for _, match := range regexp.MustCompile(`"pattern": (".*\|ms.*")`).FindAllSubmatch(text, -1) {
			var pattern string
			if err := json.Unmarshal(match[1], &pattern); err != nil {
				t.Fatal(err)
			}
			found++
			if strings.Contains(pattern, "/") {
				checkPattern(t, name, pattern, typedRates, badRates)
			} else {
				checkPattern(t, name, pattern, typedDurations, badDurations)
			}
		}
	}
	if found == 0 {
		t.Error("no schema has such a pattern")
	}
}

func checkPattern[V any](t *testing.T, file, pattern string, good map[string]V, bad []string) {
	t.Helper()
	matches := regexp.MustCompile(pattern).MatchString
	for text := range good {
		if !matches(text) && text != "0" { // some fields refuse zero
			t.Errorf("%s refuses %q", file, text)
		}
	}
	for _, text := range bad {
		if matches(text) {
			t.Errorf("%s accepts %q", file, text)
		}
	}
}

// Older releases read with time.ParseDuration. They must read what this one writes, and it what they read.
func FuzzDurationsAndRates(f *testing.F) {
	for _, text := range []string{"-1w 2.5d", "1h30m", "106751d", "1000/d", "3 per 1.5 ms"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var d schema.Duration
		err := d.UnmarshalText([]byte(text))
		if old, oldErr := time.ParseDuration(text); oldErr == nil && (err != nil || old != time.Duration(d)) {
			t.Errorf("%q was %v, and is %v, %v", text, old, d, err)
		}
		if back, err := time.ParseDuration(d.String()); err != nil || back != time.Duration(d) || d < 0 && !strings.Contains(text, "-") {
			t.Errorf("%q is written as %v", text, d)
		}
		var r schema.Rate
		if r.UnmarshalText([]byte(text)) != nil || r.Count == 0 {
			return
		}
		_, span, _ := strings.Cut(r.String(), "/")
		if len(span) == 1 {
			span = "1" + span
		}
		if back, err := time.ParseDuration(span); err != nil || back != r.Per {
			t.Errorf("%q is written as %v", text, r)
		}
	})
}
