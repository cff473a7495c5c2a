package codec

import (
	"encoding/json"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
)

// Every task travels in a push, a sync and a status. These are written by hand,
// which saves reflection and a pass over each raw value. The raw values must be
// JSON already. Tests compare each function with [Marshal].

// AppendPush appends push as JSON.
func AppendPush(b []byte, push *protocol.Push) ([]byte, error) {
	rest := *push
	rest.Tasks = nil
	return appendWithList(b, &rest, "tasks", push.Tasks, func(b []byte, t *protocol.Task) ([]byte, error) {
		if t.Flow != nil {
			return appendSlowly(b, t)
		}
		b = appendText(append(b, `{"lease":`...), t.Lease)
		b = appendText(append(b, `,"id":`...), t.ID)
		b = appendText(append(b, `,"type":`...), t.Type)
		b = rawField(b, `,"args":`, t.Args)
		b = strconv.AppendInt(append(b, `,"attempt":`...), int64(t.Attempt), 10)
		b = strconv.AppendInt(append(b, `,"max_attempts":`...), int64(t.MaxAttempts), 10)
		b = numberField(b, `,"timeout_ms":`, t.TimeoutMillis)
		b = textField(b, `,"key":`, t.Key)
		b = textField(b, `,"job":`, t.Job)
		b = textField(b, `,"env":`, t.Env)
		b = textField(b, `,"traceparent":`, t.Traceparent)
		b = textField(b, `,"rate":`, t.Rate)
		b = rawField(b, `,"needs":`, t.Needs)
		return append(b, '}'), nil
	})
}

// AppendSync appends sync as JSON.
func AppendSync(b []byte, sync *protocol.Sync) ([]byte, error) {
	rest := *sync
	rest.Outcomes = nil
	return appendWithList(b, &rest, "outcomes", sync.Outcomes, func(b []byte, o *protocol.Outcome) ([]byte, error) {
		if o.Error != nil || o.Again != nil || o.Move != nil || o.Permanent || o.Running {
			return appendSlowly(b, o)
		}
		b = appendText(append(b, `{"lease":`...), o.Lease)
		b = rawField(b, `,"result":`, o.Result)
		b = textField(b, `,"next":`, o.Next)
		b = numberField(b, `,"waited_us":`, o.WaitedMicros)
		return append(b, '}'), nil
	})
}

// AppendStatus appends status as JSON.
func AppendStatus(b []byte, s *schema.Status) ([]byte, error) {
	if s.Error != nil || s.Step != "" || s.Reason != nil || s.Members != nil || s.Submission != "" || s.Duplicate || s.Args != nil || s.Failures != nil {
		return appendSlowly(b, new(*s)) // a copy, so that s need not be on the heap
	}
	b = appendText(append(b, `{"id":`...), s.ID)
	b = textField(b, `,"type":`, s.Type)
	b = appendText(append(b, `,"state":`...), string(s.State))
	b = strconv.AppendInt(append(b, `,"attempt":`...), int64(s.Attempt), 10)
	b = rawField(b, `,"result":`, s.Result)
	b = rawField(b, `,"progress":`, s.Progress)
	b = textField(b, `,"worker":`, s.Worker)
	b = textField(b, `,"key":`, s.Key)
	b = textField(b, `,"job":`, s.Job)
	b = timeField(b, `,"submitted_at":`, s.SubmittedAt)
	b = timeField(b, `,"run_at":`, s.RunAt)
	b = timeField(b, `,"started_at":`, s.StartedAt)
	b = timeField(b, `,"finished_at":`, s.FinishedAt)
	return append(b, '}'), nil
}

// appendWithList appends an object with one more field, unless that is an empty list.
func appendWithList[Object, Item any](b []byte, object *Object, name string, list []Item, appendItem func([]byte, *Item) ([]byte, error)) ([]byte, error) {
	b, err := appendSlowly(b, object)
	if err != nil || len(list) == 0 {
		return b, err
	}
	if b = b[:len(b)-1]; b[len(b)-1] != '{' {
		b = append(b, ',')
	}
	b = append(appendText(b, name), ":["...)
	for i := range list {
		if b, err = appendItem(b, &list[i]); err != nil {
			return nil, err
		}
		b = append(b, ',')
	}
	return append(b[:len(b)-1], "]}"...), nil
}

func appendSlowly[T any](b []byte, value *T) ([]byte, error) {
	text, err := Marshal(value)
	return append(b, text...), err
}

func appendText(b []byte, text string) []byte {
	for i := range len(text) {
		if c := text[i]; c < ' ' || c > '~' || c == '"' || c == '\\' {
			b, _ = jsontext.AppendQuote(b, text) // it replaces what is not UTF-8, as Marshal does
			return b
		}
	}
	return append(append(append(b, '"'), text...), '"')
}

func textField(b []byte, start, text string) []byte {
	if text == "" {
		return b
	}
	return appendText(append(b, start...), text)
}

func numberField(b []byte, start string, n int64) []byte {
	if n == 0 {
		return b
	}
	return strconv.AppendInt(append(b, start...), n, 10)
}

func rawField(b []byte, start string, value json.RawMessage) []byte {
	if len(value) == 0 {
		return b
	}
	return append(append(b, start...), value...)
}

func timeField(b []byte, start string, t time.Time) []byte {
	if t.IsZero() {
		return b
	}
	return append(t.AppendFormat(append(append(b, start...), '"'), time.RFC3339Nano), '"')
}
