package schema_test

import (
	"strings"
	"testing"
	"time"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/schema"
)

var (
	someRate   = schema.Rate{Count: 3, Per: 1500 * time.Millisecond}
	fullLimits = schema.Limits{Global: 1, Batch: 2, Types: map[string]schema.TypeLimits{
		"t": {Running: 1, PerKey: 1, Rate: someRate, Backlog: 1, Selection: schema.SelectionPack, Paused: true},
	}}
	fullLimitsRequest = schema.LimitsRequest{Global: new(0), Batch: new(1), Reset: true, Types: map[string]schema.TypeLimitsRequest{
		"t": {Running: new(1), PerKey: new(0), Rate: &someRate, Backlog: new(1), Selection: new(schema.SelectionTurns), Paused: new(false), Reset: true},
		"u": {Rate: new(schema.Rate)},
	}}
)

// wantCause checks that err names the cause or, if there is none, is nil.
func wantCause(t *testing.T, text string, err error, cause string) {
	t.Helper()
	if (err == nil) != (cause == "") || err != nil && !strings.Contains(err.Error(), cause) {
		t.Errorf("%s: got the error %v, want %q", text, err, cause)
	}
}

func TestRatesAreWrittenAsTheyAreRead(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]schema.Rate{
		"0":       {},
		"10/s":    {Count: 10, Per: time.Second},
		"500/m":   {Count: 500, Per: time.Minute},
		"1/h":     {Count: 1, Per: time.Hour},
		"3/15m":   {Count: 3, Per: 15 * time.Minute},
		"9/24h":   {Count: 9, Per: 24 * time.Hour},
		"2/90s":   {Count: 2, Per: 90 * time.Second},
		"1/250ms": {Count: 1, Per: 250 * time.Millisecond},
	} {
		var got schema.Rate
		if err := got.UnmarshalText([]byte(text)); err != nil || got != want || got.String() != text {
			t.Errorf("%q is read as %d in %v (%v), and written as %q", text, got.Count, got.Per, err, got)
		}
	}
}

func TestIllFormedRatesAreRefusedWithTheCause(t *testing.T) {
	t.Parallel()
	for text, cause := range map[string]string{
		"10": "not a rate", "10/": "not a rate", "/s": "not a rate", "1.5/s": "not a rate", "1/y": "not a rate", "1/s/s": "not a rate",
		"0/s": "0 is not between 1", "-1/s": "-1 is not between 1", "3000000000/s": "is not between 1",
		"1/0s": "0s is not between 1ms", "1/-1s": "-1s is not between 1ms", "1/10us": "is not between 1ms", "1/9000h": "is not between 1ms",
	} {
		wantCause(t, text, new(schema.Rate).UnmarshalText([]byte(text)), cause)
	}
}

func TestLimitsRequestsAreJudgedAlikeBySchemaAndCode(t *testing.T) {
	t.Parallel()
	compiled := compile(t, "limits-request")
	for text, cause := range map[string]string{
		`{}`: "",
		`{"global": 0, "batch": null, "types": {"t": {"rate": "0", "selection": "least_loaded"}, "u": {"rate": "3/15m"}}}`: "",

		`{"global": -1}`:                         `"global": must not be negative`,
		`{"batch": 2147483648}`:                  `"batch"`,
		`{"global": 1.5}`:                        "global",
		`{"types": {"a b": {}}}`:                 `"a b"`,
		`{"types": {"t": {"running": -1}}}`:      `"types/t/running"`,
		`{"types": {"t": {"per_key": -1}}}`:      `"types/t/per_key"`,
		`{"types": {"t": {"backlog": -1}}}`:      `"types/t/backlog"`,
		`{"types": {"t": {"rate": "fast"}}}`:     `"fast" is not a rate`,
		`{"types": {"t": {"rate": "0/s"}}}`:      `"0" means no limit`,
		`{"types": {"t": {"rate": 10}}}`:         "rate",
		`{"types": {"t": {"selection": "x"}}}`:   `"least_loaded"`,
		`{"types": {"t": {"concurrency": 1}}}`:   "concurrency",
		`{"types": {"t": {"paused": "please"}}}`: "paused",
	} {
		var request schema.LimitsRequest
		err := codec.UnmarshalStrict([]byte(text), &request)
		if err == nil {
			err = request.Validate()
		}
		wantCause(t, text, err, cause)
		if err := validate(compiled, []byte(text)); (err == nil) != (cause == "") {
			t.Errorf("%s: the schema says %v", text, err)
		}
	}
}

func TestRequirementsAreJudgedAlikeBySchemaAndCode(t *testing.T) {
	t.Parallel()
	compiled := compile(t, "submission")
	for requires, cause := range map[string]string{
		`{"gpu": "true", "a.b/c:d-e_f": "", "sign": "=>", "memory": ">= 16 GiB", "cores": "<4", "t": "<=-0.5"}`: "",

		`["gpu"]`:              "must be an object",
		`{"gpu": true}`:        `"gpu" must be a string`,
		`{"a b": "c"}`:         `"a b"`,
		`{"": "c"}`:            "label name",
		`{"a": "b\tc"}`:        "control characters",
		`{"memory": ">=lots"}`: `not "lots"`,
		`{"memory": ">"}`:      "must be followed by a number",
		`{"a": "` + strings.Repeat("x", 129) + `"}`: "128 bytes",
	} {
		text := `{"type": "t", "requires": ` + requires + `}`
		_, err := decode(text)
		wantCause(t, text, err, cause)
		if err := validate(compiled, []byte(text)); (err == nil) != (cause == "") {
			t.Errorf("%s: the schema says %v", text, err)
		}
	}
}
