package schema_test

import (
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/schema"
)

func decode(text string) (s schema.Submission, err error) {
	if err = s.UnmarshalJSON([]byte(text)); err == nil {
		err = s.Validate()
	}
	return s, err
}

func TestABadSubmissionIsRefusedWithItsCause(t *testing.T) {
	t.Parallel()
	inTwoYears := time.Now().AddDate(2, 0, 0).Format(time.RFC3339)
	for text, want := range map[string]string{
		``:                                   `it is empty`,
		`{"type":"t"`:                        `not valid JSON`,
		`{"type":"t",}`:                      `not valid JSON`,
		`{"type":"t"} x`:                     `more text follows`,
		`[1]`:                                `must be a JSON object, not an array`,
		"{\"type\":\"t\",\"args\":\"\xff\"}": `not UTF-8`,
		`{}`:                                 `field "type": a task type is required`,
		`{"Type":"t"}`:                       `field "Type": is not a field`,
		`{"type":"a b"}`:                     `field "type": task type "a b"`,
		`{"type":"t","type":"u"}`:            `field "type": is given twice`,
		`{"type":"t","id":17}`:               `field "id": must be a string, not a number`,
		`{"type":"t","id":"a#1"}`:            `field "id": "a#1" contains '#'`,
		`{"type":"t","id":"\ud800"}`:         `field "id": is not valid Unicode`,
		`{"type":"t","key":"\u001b[2J"}`:     `field "key": "\x1b[2J" contains a control character`,
		`{"type":"t","each":{}}`:             `field "each": must be an array, not an object`,
		`{"type":"t","each":[],"args":1}`:    `field "each": cannot be given together with "args"`,
		`{"type":"t","reply_to":"a.>"}`:      `field "reply_to": "a.>" is not a NATS subject`,
		`{"type":"t","events":"some"}`:       `field "events": "some" is neither`,
		`{"type":"t","priority":10}`:         `field "priority": 10 is not between 0 and 9`,
		`{"type":"t","priority":1.5}`:        `field "priority": "1.5" is not a whole number`,
		`{"type":"t","max_attempts":0}`:      `field "max_attempts": 0 is not between 1 and 10000`,
		`{"type":"t","delay":90}`:            `field "delay": must be a duration such as "90s", not a number`,
		`{"type":"t","timeout":"1y"}`:        `field "timeout": "1y" is not a duration`,
		`{"type":"t","backoff":"-1s"}`:       `field "backoff": -1s is not between`,
		`{"type":"t","run_at":"noon"}`:       `field "run_at": "noon" is not an RFC 3339 time`,

		`{"type":"t","run_at":"` + inTwoYears + `"}`:                `more than a year ahead`,
		`{"type":"t","delay":"1s","run_at":"2020-01-02T15:04:05Z"}`: `field "run_at": cannot be given together with "delay"`,
		`{"type":"t","job":"` + strings.Repeat("é", 101) + `"}`:     `field "job": has 202 bytes, and the limit is 200`,
	} {
		if _, err := decode(text); !errors.Is(err, schema.ErrInvalidTask) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want invalid_task with %s", text, err, want)
		}
	}
}

func TestARefusedSubmissionKeepsWhatCouldBeRead(t *testing.T) {
	t.Parallel()
	s, err := decode(`{"colour":1,"priority":"high","id":"a","reply_to":"_INBOX.x"}`)
	if err == nil || !strings.Contains(err.Error(), `"colour"`) || s.ID != "a" || s.ReplyTo != "_INBOX.x" {
		t.Fatalf("got %+v, %v", s, err)
	}
}

func TestSizeLimits(t *testing.T) {
	t.Parallel()
	text := func(size int) json.RawMessage { return json.RawMessage(`"` + strings.Repeat("x", size-2) + `"`) }
	for name, test := range map[string]struct {
		submission schema.Submission
		want       error
	}{
		"args at the limit":    {schema.Submission{Args: text(schema.MaxValueBytes)}, nil},
		"args over it":         {schema.Submission{Args: text(schema.MaxValueBytes + 1)}, schema.ErrTooLarge},
		"a member over it":     {schema.Submission{Each: []json.RawMessage{raw, text(schema.MaxValueBytes + 1)}}, schema.ErrTooLarge},
		"members at the limit": {schema.Submission{Each: make([]json.RawMessage, schema.MaxEach)}, nil},
		"too many members":     {schema.Submission{Each: make([]json.RawMessage, schema.MaxEach+1)}, schema.ErrInvalidTask},
	} {
		test.submission.Type = "t"
		if err := test.submission.Validate(); !errors.Is(err, test.want) {
			t.Errorf("%s: got %v, want %v", name, err, test.want)
		}
	}
}

func TestEveryFieldSurvivesTheWire(t *testing.T) {
	t.Parallel()
	for _, sent := range []schema.Submission{
		fullSubmission,
		{Type: "t", RunAt: moment, Each: []json.RawMessage{raw, json.RawMessage(`null`)}},
		{Type: "t", Each: []json.RawMessage{}}, // an empty group, not a task with null args
	} {
		text, err := codec.Marshal(sent)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := decode(string(text)); err != nil || !reflect.DeepEqual(got, sent) {
			t.Errorf("%s came back as %+v, %v", text, got, err)
		}
	}
}

func TestADecodedSubmissionDoesNotShareItsInput(t *testing.T) {
	t.Parallel()
	text := []byte(`{"type":"t","args":[1],"each":[[2]]}`)
	var s schema.Submission
	if err := s.UnmarshalJSON(text); err != nil {
		t.Fatal(err)
	}
	clear(text)
	if string(s.Args) != `[1]` || string(s.Each[0]) != `[2]` {
		t.Fatalf("args %q, each %q", s.Args, s.Each)
	}
}
