package codec_test

import (
	"encoding/json"
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/schema"
)

// fill sets about half of all fields, so a field that is added to a message and
// forgotten by its hand-written encoder fails the test.
func fill(t *rapid.T, v reflect.Value) {
	switch v.Type() {
	case reflect.TypeFor[json.RawMessage]():
		v.SetBytes([]byte(jsonText(1).Draw(t, "raw")))
		return
	case reflect.TypeFor[time.Time]():
		v.Set(reflect.ValueOf(time.UnixMicro(rapid.Int64Range(1, 1<<52).Draw(t, "time")).UTC()))
		return
	}
	switch v.Kind() {
	case reflect.String:
		v.SetString(rapid.OneOf(rapid.String(), rapid.StringMatching(`[a-z"\\]*`), rapid.Just("\xff")).Draw(t, "text"))
	case reflect.Bool:
		v.SetBool(true)
	case reflect.Int, reflect.Int64:
		v.SetInt(rapid.Int64().Draw(t, "number"))
	case reflect.Uint64:
		v.SetUint(rapid.Uint64().Draw(t, "number"))
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(t, v.Elem())
	case reflect.Slice:
		for range rapid.IntRange(1, 3).Draw(t, "length") {
			item := reflect.New(v.Type().Elem()).Elem()
			fill(t, item)
			v.Set(reflect.Append(v, item))
		}
	case reflect.Map:
		key, item := reflect.New(v.Type().Key()).Elem(), reflect.New(v.Type().Elem()).Elem()
		fill(t, key)
		fill(t, item)
		v.Set(reflect.MakeMap(v.Type()))
		v.SetMapIndex(key, item)
	case reflect.Struct:
		for field, value := range v.Fields() {
			if field.Tag == `json:"args"` || rapid.IntRange(0, 2).Draw(t, field.Name) == 2 {
				fill(t, value)
			}
		}
	default:
		t.Fatalf("cannot fill a %v", v.Type())
	}
}

func agreesWithTheLibrary[T any](write func([]byte, *T) ([]byte, error), read func([]byte) (T, error)) func(*rapid.T) {
	return func(t *rapid.T) {
		var message, byLibrary T
		fill(t, reflect.ValueOf(&message).Elem())
		text, err := write(nil, &message)
		if err == nil {
			err = codec.Unmarshal(text, &byLibrary)
		}
		want := roundTrip(t, message)
		if err != nil || !reflect.DeepEqual(byLibrary, want) {
			t.Fatalf("the library reads %s as %+v (%v), want %+v", text, byLibrary, err, want)
		}
		if byHand, err := read(text); err != nil || !reflect.DeepEqual(byHand, want) {
			t.Fatalf("%s reads as %+v (%v), want %+v", text, byHand, err, want)
		}
	}
}

func readStatus(text []byte) (schema.Status, error) {
	statuses, err := codec.ReadStatuses([]byte("[" + string(text) + "]"))
	if err != nil {
		return schema.Status{}, err
	}
	return *statuses[0], nil
}

func TestHandWrittenCodecsAgreeWithTheLibrary(t *testing.T) {
	t.Parallel()
	rapid.Check(t, agreesWithTheLibrary(codec.AppendStatus, readStatus))
	rapid.Check(t, agreesWithTheLibrary(codec.AppendPush, codec.ReadPush))
	rapid.Check(t, agreesWithTheLibrary(codec.AppendSync, codec.ReadSync))
}

// sameAsTheLibrary reports whether the library accepts data, and read does.
func sameAsTheLibrary[T any](t *testing.T, data []byte, read func([]byte) (T, error)) (valid, accepted bool) {
	var want T
	valid = codec.Unmarshal(data, &want) == nil
	got, err := read(data)
	if valid && (err != nil || !reflect.DeepEqual(got, want)) {
		t.Fatalf("%q reads as %+v (%v), want %+v", data, got, err, want)
	}
	return valid, err == nil
}

func FuzzRead(f *testing.F) {
	for _, value := range append(awkwardValues, ` { "a" : [ "\\", "\"}," ] } `, `[1}`, `"\"`, ``) {
		f.Add([]byte(`{"epoch":7,"stamp":8,"tasks":[{"lease":"l","id":"é","type":"t","args":` + value +
			`,"attempt":1,"max_attempts":3},{"lease":"m","id":"b","type":"t","args":1,"attempt":2,"max_attempts":3,"timeout_ms":5,"key":"k"}]}`))
		f.Add([]byte(`{"version":1,"session":"s","worker":"w","seq":9,"outcomes":[{"lease":"l","result":` + value + `},{"lease":"m"}]}`))
		f.Add([]byte(`{"version":1,"seq":9,"standby":true,"outcomes":[{"lease":"l","result":` + value + `,"next":"m","waited_us":7}]}`))
		f.Add([]byte(`[{"id":"a","type":"t","state":"completed","attempt":1,"result":` + value +
			`,"worker":"w","submitted_at":"2030-01-02T03:04:05.000006Z"},{"id":"b","state":"queued","attempt":0}]`))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		sameAsTheLibrary(t, data, codec.ReadPush)
		sameAsTheLibrary(t, data, codec.ReadStatuses)
		if valid, accepted := sameAsTheLibrary(t, data, codec.ReadSync); accepted && !valid {
			t.Fatalf("%q was accepted as a sync", data)
		}
	})
}
