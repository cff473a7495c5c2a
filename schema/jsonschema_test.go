package schema_test

import (
	"bytes"
	"encoding/json"
	"maps"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/schema"
)

var (
	moment     = time.Date(2020, 1, 2, 15, 4, 5, 6, time.UTC)
	raw        = json.RawMessage(`{"n":9007199254740993}`)
	fullError  = &schema.Error{Code: schema.CodePanic, Message: "m", Kind: "k", Details: raw, Stack: "s"}
	fullStatus = schema.Status{
		ID: "a#1", Type: "t", State: schema.StateFailed, Attempt: 1, Result: raw, Error: fullError, Step: "s", Progress: raw,
		Worker: "w", Key: "k", Job: "j", SubmittedAt: moment, RunAt: moment, StartedAt: moment, FinishedAt: moment,
		Members: &schema.Counts{Total: 1}, Submission: "{}", Duplicate: true, Args: raw, Reason: &schema.Reason{Code: schema.ReasonBusy, Message: "m"},
		Failures: []schema.Failure{{Attempt: 1, Error: fullError, Worker: "w", StartedAt: moment, FinishedAt: moment}},
	}
	fullTransition = schema.Transition{
		ID: "a", Number: 1, Kind: schema.TransitionReject, At: moment, From: "s", Worker: "w", StartedAt: moment, Dispatch: 1, TimedOut: true,
		Step: "s", Args: raw, Vars: raw, Until: moment, Children: "a#children-1", Result: raw, Error: fullError,
	}
	fullSubmission = schema.Submission{
		Type: "image.resize", Args: raw, ID: "é 1", ReplyTo: "_INBOX.k3", Events: schema.EventsFinal, Priority: new(0),
		Key: "k", Job: "j", Delay: schema.Duration(90 * time.Minute), Timeout: schema.Duration(1500 * time.Nanosecond),
		MaxAttempts: 10_000, Backoff: new(schema.Duration(0)), Requires: map[string]string{"memory": ">=16GiB"}, Env: "e",
	}
	fullNode = schema.Node{
		Name: "a", Type: "t", Args: raw, Needs: []string{"b"}, After: []string{"c"}, Estimate: schema.Duration(time.Minute), Priority: new(0),
		Key: "k", Timeout: schema.Duration(time.Hour), MaxAttempts: 1, Backoff: new(schema.Duration(0)), Requires: map[string]string{"a": "b"}, Env: "e",
	}
	fullSchedule = schema.ScheduleStatus{Paused: true, NextAt: moment, LastID: schema.TickID("a.b", moment), Schedule: schema.Schedule{
		Name: "a.b", Cron: "@daily", Zone: "UTC", Missed: schema.MissedSkip, Overlap: schema.OverlapSkip, Task: schema.Submission{Type: "t", Args: raw},
	}}
)

// samples holds values for each file. The first gives the file's Go type.
var samples = map[string][]any{
	"submission":    {fullSubmission, schema.Submission{Type: "t", Each: []json.RawMessage{raw}, RunAt: moment}, schema.Submission{Graph: []schema.Node{fullNode}, OnFailure: schema.OnFailureStop}},
	"submit":        {[]schema.Submission{fullSubmission}, fullSubmission},
	"status":        {fullStatus, schema.Status{ID: "a", State: schema.StateQueued}},
	"events":        {[]schema.Status{fullStatus}},
	"error":         {*fullError, schema.Error{Code: schema.CodeBacklogFull}},
	"error-reply":   {schema.ErrorReply{Error: fullError}},
	"task-request":  {schema.TaskRequest{ID: "a"}},
	"get-request":   {schema.GetRequest{ID: "a", Wait: schema.Duration(time.Second), Details: true}},
	"watch-request": {schema.WatchRequest{IDs: []string{"a"}, ReplyTo: "_INBOX.a", Events: schema.EventsAll, Sequences: map[string]uint64{"a": 1}}},
	"watch-reply":   {schema.WatchReply{Missing: []string{"a"}, Duplicates: []string{"b"}}, schema.WatchReply{}},
	"list-request":  {schema.ListRequest{Type: "t", State: schema.StateFailed, Job: "j", Limit: schema.MaxListLimit, Cursor: "c"}},
	"list-reply":    {schema.ListReply{Tasks: []schema.Status{fullStatus}, Cursor: "c"}, schema.ListReply{}},
	"stats-request": {struct{}{}},
	"stats":         {schema.Stats{Queued: 1, Types: map[string]schema.TypeStats{"t": {Workers: 1}}}, schema.Stats{}},

	"job-request":     {schema.JobRequest{Job: "j", Wait: schema.Duration(time.Second), Cursor: "c"}},
	"job-reply":       {schema.JobReply{Tasks: schema.Counts{Total: 1}, Cursor: "c"}, schema.JobReply{}},
	"bulk-request":    {schema.BulkRequest{Action: schema.ActionRetry, Type: "t", State: schema.StateFailed, Job: "j", Cursor: "c"}},
	"bulk-reply":      {schema.BulkReply{Changed: 1, Cursor: "c"}, schema.BulkReply{}},
	"limits-request":  {fullLimitsRequest, schema.LimitsRequest{}},
	"limits":          {fullLimits, schema.Limits{}},
	"workers-request": {schema.WorkersRequest{Cursor: "c"}},
	"workers-reply":   {schema.WorkersReply{Workers: []schema.Worker{{Name: "w", Labels: map[string]string{"a": "b"}, Warm: []schema.Warm{{Type: "t", Env: "e"}}, SeenAt: moment}}}, schema.WorkersReply{}},

	"node":          {fullNode, schema.Node{Name: "in", Graph: []schema.Node{fullNode}}},
	"graph-request": {schema.GraphRequest{ID: "g", Cursor: "c"}},
	"graph-reply":   {schema.GraphReply{Nodes: []schema.NodeStatus{{Name: "a", Graph: true, WaitsFor: []string{"a#b"}, Status: fullStatus}}, Cursor: "c"}, schema.GraphReply{}},

	"resume-request":  {schema.ResumeRequest{ID: "a", Args: raw, Token: "t"}},
	"history-request": {schema.HistoryRequest{ID: "a", After: 1}},
	"history-reply":   {schema.HistoryReply{Transitions: []schema.Transition{fullTransition}, More: true}, schema.HistoryReply{}},
	"transition":      {fullTransition},

	"schedule":          {fullSchedule.Schedule, schema.Schedule{Name: "s", Every: schema.Duration(time.Hour), Task: schema.Submission{Type: "t"}}},
	"schedule-request":  {schema.ScheduleRequest{Name: "s"}},
	"schedule-status":   {fullSchedule},
	"schedules-request": {schema.SchedulesRequest{Cursor: "c"}},
	"schedules-reply":   {schema.SchedulesReply{Schedules: []schema.ScheduleStatus{fullSchedule}, Cursor: "c"}, schema.SchedulesReply{}},
}

func compile(t *testing.T, name string) *jsonschema.Schema {
	t.Helper()
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	compiled, err := compiler.Compile(filepath.Join("json", name+".schema.json"))
	if err != nil {
		t.Fatal(err)
	}
	return compiled
}

func validate(s *jsonschema.Schema, text []byte) error {
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	if err != nil {
		return err
	}
	return s.Validate(value)
}

func TestJSONSchemasDescribeTheGoTypes(t *testing.T) {
	t.Parallel()
	files, err := filepath.Glob("json/*.schema.json")
	if err != nil || len(files) != len(samples) {
		t.Fatalf("%d files for %d kinds of sample (%v)", len(files), len(samples), err)
	}
	for name, values := range samples {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			compiled := compile(t, name)
			compareShape(t, name, compiled, reflect.TypeOf(values[0]))
			for _, value := range values {
				text, err := codec.Marshal(value)
				if err == nil {
					err = validate(compiled, text)
				}
				if err != nil {
					t.Errorf("%s: %v", text, err)
				}
			}
		})
	}
}

func compareShape(t *testing.T, path string, s *jsonschema.Schema, typ reflect.Type) {
	t.Helper()
	switch {
	case s.Ref != nil:
		compareShape(t, path, s.Ref, typ)
	case s.OneOf != nil: // one, or an array of them
		compareShape(t, path, s.OneOf[0], typ.Elem())
		compareShape(t, path, s.OneOf[1], typ)
	case typ.Kind() == reflect.Pointer:
		compareShape(t, path, s, typ.Elem())
	case typ == reflect.TypeFor[json.RawMessage](), typ == reflect.TypeFor[time.Time](), typ == reflect.TypeFor[[]json.RawMessage]():
		// The samples check these.
	case typ == reflect.TypeFor[schema.Rate]():
		// It is text.
	case strings.HasSuffix(path, ".graph[].graph"):
		// Inner graphs go on for ever.
	case typ.Kind() == reflect.Slice:
		compareShape(t, path+"[]", s.Items2020, typ.Elem())
	case typ.Kind() == reflect.Map:
		values, ok := s.AdditionalProperties.(*jsonschema.Schema)
		if !ok {
			t.Fatalf("%s: the values have no schema", path)
		}
		compareShape(t, path+".*", values, typ.Elem())
	case typ.Kind() == reflect.Struct:
		compareFields(t, path, s, typ)
	}
}

func compareFields(t *testing.T, path string, s *jsonschema.Schema, typ reflect.Type) {
	t.Helper()
	unmatched := maps.Clone(s.Properties)
	for field := range typ.Fields() {
		name, options, _ := strings.Cut(field.Tag.Get("json"), ",")
		property := unmatched[name]
		if property == nil {
			t.Errorf("%s: the schema lacks %q", path, name)
			continue
		}
		delete(unmatched, name)
		required := options != "omitzero"
		if slices.Contains(s.Required, name) != required {
			t.Errorf("%s: %q should have required = %v", path, name, required)
		}
		compareShape(t, path+"."+name, property, field.Type)
	}
	for name := range unmatched {
		t.Errorf("%s: %v lacks %q", path, typ, name)
	}
}

func TestSubmissionSchemaAgreesWithTheDecoder(t *testing.T) {
	t.Parallel()
	compiled := compile(t, "submission")
	values := []string{
		`null`, `true`, `[]`, `[1]`, `{}`, `-1`, `0`, `1`, `1.5`, `2.0`, `9`, `10`, `10000`, `10001`, `1e30`,
		`""`, `"x"`, `"a b"`, `"a#1"`, `"a.b"`, `"a..b"`, `"a.*"`, `">"`, `"a*"`, `"é"`, `"a\n"`, `"\u0085"`, `"all"`, `"final"`,
		`"0"`, `"5"`, `"90s"`, `"+1.5h30m"`, `".5µs"`, `"-1s"`, `"1d"`, `"2020-01-02T15:04:05Z"`, `"2020-01-02"`,
	}
	for _, length := range []int{128, 129, 200, 201, 256, 257} {
		values = append(values, `"`+strings.Repeat("x", length)+`"`)
	}
	texts := []string{`{}`, `[]`, `"t"`, `null`, `{"type":"t","args":1,"each":[]}`, `{"type":"t","args":null,"each":[]}`}
	for _, value := range values {
		texts = append(texts, `{"type":`+value+`}`, `{"type":"t","colour":`+value+`}`)
		for field := range compiled.Properties {
			if field != "type" {
				texts = append(texts, `{"type":"t","`+field+`":`+value+`}`)
			}
		}
	}
	for _, text := range texts {
		_, byDecoder := decode(text)
		if bySchema := validate(compiled, []byte(text)); (bySchema == nil) != (byDecoder == nil) {
			t.Errorf("%s\nschema: %v\ndecoder: %v", text, bySchema, byDecoder)
		}
	}
}

func TestRequestSchemasAndTheDecoderRejectTheSameShapes(t *testing.T) {
	t.Parallel()
	rejectBoth[schema.TaskRequest](t, "task-request", `{"id":1}`, `{"id":"a","wait":"1s"}`, `[]`)
	rejectBoth[schema.GetRequest](t, "get-request", `{"id":"a","wait":30}`, `{"id":"a","wait":"soon"}`, `{"id":"a","details":1}`, `{"ID":"a"}`)
	rejectBoth[schema.WatchRequest](t, "watch-request", `{"ids":"a","reply_to":"b"}`, `{"ids":[1],"reply_to":"b"}`, `{"id":"a"}`)
	rejectBoth[schema.ListRequest](t, "list-request", `{"limit":"5"}`, `{"limit":1.5}`, `{"page":1}`)
	rejectBoth[schema.JobRequest](t, "job-request", `{"job":1}`, `{"job":"j","wait":30}`, `{"job":"j","id":"a"}`)
	rejectBoth[schema.GraphRequest](t, "graph-request", `{"id":1}`, `{"id":"g","limit":1}`)
	rejectBoth[schema.BulkRequest](t, "bulk-request", `{"action":1}`, `{"action":"retry","key":"k"}`)
	rejectBoth[schema.WorkersRequest](t, "workers-request", `{"cursor":1}`, `{"type":"t"}`)
	rejectBoth[struct{}](t, "stats-request", `{"type":"t"}`, `1`)
}

func rejectBoth[T any](t *testing.T, name string, texts ...string) {
	t.Helper()
	compiled := compile(t, name)
	for _, text := range texts {
		if validate(compiled, []byte(text)) == nil {
			t.Errorf("%s: the schema accepts %s", name, text)
		}
		if codec.UnmarshalStrict([]byte(text), new(T)) == nil {
			t.Errorf("%s: the decoder accepts %s", name, text)
		}
	}
}

func TestSchemaStatesAreValidAndAFailedTaskIsNoErrorReply(t *testing.T) {
	t.Parallel()
	for _, value := range compile(t, "status").Properties["state"].Enum.Values {
		if state, _ := value.(string); !schema.State(state).Valid() {
			t.Errorf("the schema has the unknown state %v", value)
		}
	}
	if validate(compile(t, "error-reply"), []byte(`{"state":"failed","error":{"code":"panic","message":""}}`)) == nil {
		t.Error("the status of a failed task passes as an error reply")
	}
}
