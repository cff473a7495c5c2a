package output

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/taskweir/taskweir/schema"
)

// maxErrorRunes is how much of an error a row of a list shows.
const maxErrorRunes = 60

// ID prints the id of a task.
func (p Printer) ID(id string) error {
	if p.JSON {
		return Value(p, schema.TaskRequest{ID: id})
	}
	return p.Line(id)
}

// Result prints how a task ended: the result of a completed task and nothing
// for another or, as JSON, the whole status.
func (p Printer) Result(s schema.Status) error {
	switch {
	case p.JSON:
		return Value(p, s)
	case s.State != schema.StateCompleted:
		return nil
	case s.Result == nil && s.Reason != nil:
		return fmt.Errorf("%q completed, but %s", s.ID, s.Reason.Message)
	case s.Result == nil && s.Members != nil: // an older coordinator gives no reason
		return fmt.Errorf("%q completed, but its results do not fit in one message, or some were removed: get them by member or node", s.ID)
	case s.Result == nil:
		return p.Line("null")
	}
	return p.ResultValue(s.Result)
}

// Status prints all that s says.
func (p Printer) Status(s schema.Status) error {
	if p.JSON {
		return Value(p, s)
	}
	t := p.table()
	t.field("id", s.ID)
	t.field("type", s.Type)
	t.field("state", string(s.State))
	t.field("step", s.Step)
	if r := s.Reason; r != nil {
		t.field("reason", string(r.Code)+": "+r.Message)
	}
	if m := s.Members; m != nil {
		t.field("members", fmt.Sprintf("%d: %d completed, %d failed, %d canceled", m.Total, m.Completed, m.Failed, m.Canceled))
	} else {
		t.field("attempt", strconv.Itoa(s.Attempt))
	}
	t.field("key", s.Key)
	t.field("job", s.Job)
	t.field("worker", s.Worker)
	t.field("submitted", timeText(s.SubmittedAt))
	t.field("due", timeText(s.RunAt))
	t.field("started", timeText(s.StartedAt))
	t.field("finished", timeText(s.FinishedAt))
	t.field("args", valueText(s.Args))
	t.field("progress", valueText(s.Progress))
	t.field("result", valueText(s.Result))
	t.field("submission", s.Submission)
	for _, failure := range s.Failures {
		t.field(fmt.Sprint("attempt ", failure.Attempt), errorText(failure.Error))
	}
	t.failure(s.Error)
	return t.flush()
}

func (t *table) failure(err *schema.Error) {
	if err == nil {
		return
	}
	t.field("error", errorText(err))
	t.field("kind", err.Kind)
	t.field("details", valueText(err.Details))
	for line := range strings.Lines(err.Stack) {
		t.row("", strings.ReplaceAll(strings.TrimSuffix(line, "\n"), "\t", "    "))
	}
}

// List prints a line for each task, up to the first error.
func (p Printer) List(tasks iter.Seq2[schema.Status, error]) error {
	t := p.table()
	for s, err := range tasks {
		if err == nil && p.JSON {
			err = Value(p, s)
		} else if err == nil {
			err = t.task(s)
		}
		if err != nil {
			return cmp.Or(t.flush(), err)
		}
	}
	return t.flush()
}

func (t *table) task(s schema.Status) error {
	if t.rows == 0 {
		t.row("ID", "TYPE", "STATE", "ATTEMPT", "SUBMITTED", "ERROR")
	}
	t.row(s.ID, cmp.Or(s.Type, "-"), string(s.State), strconv.Itoa(s.Attempt),
		cmp.Or(timeText(s.SubmittedAt), "-"), cmp.Or(shorten(errorText(s.Error)), "-"))
	return t.err
}

// Stats prints the counts of each type, and their total.
func (p Printer) Stats(s schema.Stats) error {
	if p.JSON {
		return Value(p, s)
	}
	t, n := p.table(), strconv.Itoa
	t.row("TYPE", "QUEUED", "SCHEDULED", "RUNNING", "WORKERS")
	for _, name := range slices.Sorted(maps.Keys(s.Types)) {
		typ := s.Types[name]
		t.row(name, n(typ.Queued), n(typ.Scheduled), n(typ.Running), n(typ.Workers))
	}
	t.row("(all)", n(s.Queued), n(s.Scheduled), n(s.Running), "-")
	return t.flush()
}

func timeText(at time.Time) string {
	if at.IsZero() {
		return ""
	}
	return at.Local().Format(time.RFC3339)
}

func valueText(value json.RawMessage) string {
	var compact bytes.Buffer
	if json.Compact(&compact, value) != nil {
		return string(value)
	}
	return compact.String()
}

func errorText(err *schema.Error) string {
	if err == nil {
		return ""
	}
	return string(err.Code) + ": " + err.Message
}

func shorten(text string) string {
	if runes := []rune(text); len(runes) > maxErrorRunes {
		return string(runes[:maxErrorRunes-1]) + "…"
	}
	return text
}
