package output_test

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/cmd/taskweir/internal/output"
	"github.com/taskweir/taskweir/schema"
)

// steering holds an ANSI sequence, a one-character CSI, a carriage return and a
// right-to-left override.
const steering = "a\x1b[2J\u009b\r\u202e\t\né"

func TestEscape(t *testing.T) {
	t.Parallel()
	if got, want := output.Escape(steering), `a\u001b[2J\u009b\u000d\u202e\t\né`; got != want {
		t.Errorf("Escape = %q, want %q", got, want)
	}
	if got, want := output.EscapeLines(steering), `a\u001b[2J\u009b\u000d\u202e`+"\t\né"; got != want {
		t.Errorf("EscapeLines = %q, want %q", got, want)
	}
}

func TestUsersTextCannotSteerTheTerminal(t *testing.T) {
	t.Parallel()
	status := schema.Status{
		ID: steering, Job: steering, Worker: steering, Submission: steering, Progress: json.RawMessage("\"\u009b\""),
		Error: &schema.Error{Message: steering, Stack: steering},
	}
	for _, asJSON := range []bool{false, true} {
		var out strings.Builder
		p := output.Printer{Out: &out, JSON: asJSON}
		err := errors.Join(p.ID(steering), p.Status(status),
			p.List(func(yield func(schema.Status, error) bool) { yield(status, nil) }),
			p.Stats(schema.Stats{Types: map[string]schema.TypeStats{steering: {}}}))
		if err != nil || !strings.Contains(out.String(), "[2J") || strings.ContainsAny(out.String(), "\x1b\u009b\r\u202e\t") {
			t.Errorf("JSON %v: printed %q, %v", asJSON, out.String(), err)
		}
	}
}

func TestResultKeepsItsValueOnOneLine(t *testing.T) {
	t.Parallel()
	var out strings.Builder
	result := json.RawMessage("[9007199254740993,\n \"\\u0000\u202e<\", {}, null]")
	err := output.Printer{Out: &out}.Result(schema.Status{State: schema.StateCompleted, Result: result})
	if want := `[9007199254740993,"\u0000\u202e<",{},null]` + "\n"; err != nil || out.String() != want {
		t.Errorf("printed %q, %v; want %q", out.String(), err, want)
	}
}

func TestListPrintsWhatCameBeforeAnError(t *testing.T) {
	t.Parallel()
	var out strings.Builder
	lost := errors.New("lost")
	err := output.Printer{Out: &out}.List(func(yield func(schema.Status, error) bool) {
		_ = yield(schema.Status{ID: "first"}, nil) && yield(schema.Status{}, lost)
	})
	if !errors.Is(err, lost) || !strings.Contains(out.String(), "\nfirst ") {
		t.Errorf("printed %q, %v", out.String(), err)
	}
}
