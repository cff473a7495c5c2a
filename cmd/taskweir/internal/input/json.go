package input

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/taskweir/taskweir/internal/codec"
)

func readLines(src *source, yield func(Record) bool) {
	for line := src.line; ; line++ {
		text, err := src.ReadSlice('\n')
		text = bytes.TrimFunc(text, isBlank)
		var record Record
		switch {
		case errors.Is(err, bufio.ErrBufferFull):
			record = Record{Line: line, Err: errTooLarge}
			for errors.Is(err, bufio.ErrBufferFull) {
				_, err = src.ReadSlice('\n')
			}
		case err != nil && !errors.Is(err, io.EOF):
			yield(last(line, err))
			return
		case string(text) == "{", string(text) == "[":
			// Stop here: lines inside the broken value could be mistaken for records.
			yield(last(line, errors.New("a value goes on over several lines; put each on one line, or all in one array")))
			return
		case len(text) > 0:
			if record = checked(line, bytes.Clone(text)); record.Err == nil {
				record.Err = checkJSON(text)
			}
		case err != nil:
			return
		default:
			continue
		}
		if !yield(record) {
			return
		}
	}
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
