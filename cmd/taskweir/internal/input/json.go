package input

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/taskweir/taskweir/internal/codec"
)

func readJSONLines(src *source, yield func(Record) bool) {
	eachLine(src, func(r Record) bool {
		if r.Err != nil {
			return yield(r)
		}
		text := bytes.TrimFunc(r.Value, isBlank)
		if string(text) == "{" || string(text) == "[" {
			// Stop here: lines inside the broken value could be mistaken for records.
			yield(last(r.Line, errors.New("a value goes on over several lines; put each on one line, or all in one array")))
			return false
		}
		r = checked(r.Line, bytes.Clone(text))
		if r.Err == nil {
			r.Err = checkLine(text)
		}
		return yield(r)
	})
}

func checkLine(text []byte) error {
	err := checkJSON(text)
	if err != nil && !bytes.ContainsAny(text[:1], `{["`) {
		return fmt.Errorf("%w; %s", err, linesHint)
	}
	return err
}

func checkJSON(text []byte) error {
	if codec.Valid(text) {
		return nil
	}
	return codec.UnmarshalStrict(text, new(json.RawMessage))
}

// An arrayReader reads the values of one JSON array, and knows their lines.
type arrayReader struct {
	*jsontext.Decoder
	limiter *recordLimiter
}

func readArray(src *source, yield func(Record) bool) {
	a := arrayReader{limiter: &recordLimiter{r: src, lines: src.line}}
	a.Decoder = jsontext.NewDecoder(a.limiter, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	if token, err := a.ReadToken(); err != nil || token.Kind() != '[' {
		yield(last(src.line, errors.New("a JSON array must start with [")))
		return
	}
	for a.PeekKind() != ']' {
		value, err := a.ReadValue()
		if err != nil {
			yield(a.failure(err))
			return
		}
		a.limiter.bytes = 0
		if !yield(checked(a.lineAt(0)-bytes.Count(value, newline), bytes.Clone(value))) {
			return
		}
	}
	if _, err := a.ReadToken(); err != nil {
		yield(a.failure(err))
	} else if _, err := a.ReadToken(); !errors.Is(err, io.EOF) {
		yield(last(a.lineAt(0), errors.New("text follows the array; if each line is a record, give --format jsonl")))
	}
}

// lineAt returns the line of the byte that is offset ahead of the decoder.
func (a arrayReader) lineAt(offset int64) int {
	unread := a.UnreadBuffer()
	return a.limiter.lines - bytes.Count(unread[min(max(offset, 0), int64(len(unread))):], newline)
}

func (a arrayReader) failure(err error) Record {
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return last(a.lineAt(syntax.ByteOffset-a.InputOffset()), fmt.Errorf("not valid JSON: %w", syntax.Err))
	}
	if errors.Is(err, errTooLarge) {
		err = errTooLarge // without the decoder's words
	}
	unread := a.UnreadBuffer()
	gap := len(unread) - len(bytes.TrimLeft(unread, ", \t\n"))
	return last(a.lineAt(int64(gap)), err)
}
