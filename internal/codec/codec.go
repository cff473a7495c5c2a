// Package codec is the one place that chooses how JSON is read and written.
//
// Taskweir's own messages go through [Marshal], [Unmarshal] and
// [UnmarshalStrict], which leave the raw values inside them (args, results,
// progress) as they are. Users' Go values go through [MarshalValue] and
// [UnmarshalValue], which behave as encoding/json does.
//
// Pushes, syncs and statuses are coded by hand: a new field goes in append.go and read.go.
package codec

import (
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

var (
	lenient = json.JoinOptions(
		jsontext.AllowDuplicateNames(true),
		jsontext.AllowInvalidUTF8(true),
		jsontext.PreserveRawStrings(true),
	)
	strict = json.JoinOptions(lenient, json.RejectUnknownMembers(true))
)

// Marshal encodes one of Taskweir's own messages.
func Marshal[T any](message T) ([]byte, error) {
	return json.Marshal(message, lenient)
}

// Unmarshal decodes one of Taskweir's own messages. It ignores unknown fields,
// which a newer peer may have added.
func Unmarshal[T any](data []byte, message *T) error {
	return explain(json.Unmarshal(data, message, lenient))
}

// UnmarshalStrict decodes a message that a person may have written. An unknown
// field is an error that names it.
func UnmarshalStrict[T any](data []byte, message *T) error {
	if !utf8.Valid(data) {
		return errors.New("the text is not UTF-8")
	}
	return explain(json.Unmarshal(data, message, strict))
}

// explain describes a decoding error in terms of the JSON, not of Go types.
func explain(err error) error {
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return fmt.Errorf("not valid JSON: %w at byte %d", syntax.Err, syntax.ByteOffset)
	}
	semantic, ok := errors.AsType[*json.SemanticError](err)
	if !ok {
		return err
	}
	place := "the message"
	if semantic.JSONPointer != "" {
		place = fmt.Sprintf("field %.200q", string(semantic.JSONPointer[1:]))
	}
	switch {
	case errors.Is(err, json.ErrUnknownName):
		return fmt.Errorf("%s is unknown", place)
	case semantic.Err != nil:
		return fmt.Errorf("%s: %w", place, semantic.Err)
	}
	return fmt.Errorf("%s cannot be a JSON %s", place, kindName(semantic.JSONKind))
}

func kindName(kind jsontext.Kind) string {
	switch kind {
	case '{':
		return "object"
	case '[':
		return "array"
	case 't', 'f':
		return "boolean"
	default:
		return kind.String()
	}
}
