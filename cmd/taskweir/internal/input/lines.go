package input

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"unicode/utf8"
)

// eachLine calls visit with each line that is not blank, as a record that is not checked yet and whose value
// lasts only for the call.
func eachLine(src *source, visit func(Record) bool) {
	for line := src.line; ; line++ {
		text, err := src.ReadSlice('\n')
		record := Record{Line: line, Value: text}
		switch {
		case errors.Is(err, bufio.ErrBufferFull):
			record = Record{Line: line, Err: errTooLarge}
			for errors.Is(err, bufio.ErrBufferFull) {
				_, err = src.ReadSlice('\n')
			}
		case err != nil && !errors.Is(err, io.EOF):
			visit(last(line, err))
			return
		case len(bytes.TrimFunc(text, isBlank)) > 0:
		case err != nil:
			return
		default:
			continue
		}
		if !visit(record) {
			return
		}
	}
}

// readTextLines yields each line as a JSON string. The blanks in a line are part of it.
func readTextLines(src *source, yield func(Record) bool) {
	eachLine(src, func(r Record) bool {
		switch {
		case r.Err != nil:
			return yield(r)
		case !utf8.Valid(r.Value):
			return yield(Record{Line: r.Line, Err: errNotUTF8})
		}
		text := bytes.Trim(r.Value, "\n\x1a"+bom)
		return yield(checked(r.Line, []byte(quote(string(text)))))
	})
}
