// Package input reads records from JSON Lines, a JSON array or CSV, as people
// save them. It streams, and holds about one record at a time.
package input

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"github.com/taskweir/taskweir/schema"
)

// A Format is how a file is divided into records.
type Format string

// The formats. With none, the first lines decide.
const (
	Lines Format = "jsonl"
	Array Format = "json"
	CSV   Format = "csv"
)

// FormatOf returns the format that a file's name promises, if any. The name
// ".json" promises none, as people give it to JSON Lines too.
func FormatOf(name string) Format {
	switch strings.ToLower(filepath.Ext(name)) {
	case ".jsonl", ".ndjson":
		return Lines
	case ".csv", ".tsv":
		return CSV
	}
	return ""
}

// Options say what a file does not say of itself. The zero value detects all it can.
type Options struct {
	Format Format
	// Encoding names that of a file that is neither UTF-8 nor marked as another.
	Encoding string
	// Delimiter is the character between the cells of CSV.
	Delimiter string
	// Kinds has the kinds of CSV columns for which the header gives none.
	Kinds map[string]Kind
}

// Validate words its errors in terms of the command's flags.
func (o Options) Validate() error {
	switch {
	case o.Format != "" && o.Format != Lines && o.Format != Array && o.Format != CSV:
		return fmt.Errorf("--format must be jsonl, json or csv, not %q", o.Format)
	case utf8.RuneCountInString(o.Delimiter) > 1 || strings.ContainsAny(o.Delimiter, "\"\r\n\ufffd"):
		return fmt.Errorf("--delimiter must be one character, and no quote or line end, not %q", o.Delimiter)
	}
	_, err := namedEncoding(o.Encoding)
	return err
}

// A Record is one JSON value of a file, or the reason why a line gave none.
type Record struct {
	Line  int // where it starts, from 1
	Value json.RawMessage
	Err   error
}

var (
	errTooLarge = fmt.Errorf("the record has more than %d bytes", schema.MaxValueBytes)
	errNotUTF8  = errors.New("the text is not UTF-8; save it as that, or name its encoding, as in --encoding windows-1252")
)

// Read yields the records of r. It goes on after a bad one wherever it is clear
// where the next starts; otherwise that last record's error says so.
func Read(r io.Reader, opts Options) iter.Seq[Record] {
	return func(yield func(Record) bool) {
		text, err := decode(r, opts.Encoding)
		if err != nil {
			yield(last(1, err))
			return
		}
		src := &source{Reader: bufio.NewReaderSize(&lineEnds{r: text}, maxLineBytes), line: 1}
		format, err := opts.Format, src.skipBlankLines()
		if err == nil && format == "" {
			format, err = src.detect(opts)
		}
		switch {
		case errors.Is(err, io.EOF):
		case err != nil:
			yield(last(src.line, err))
		case format == Lines && trim(string(src.peekLine(0))) != "[": // else an array under the wrong name
			readLines(src, yield)
		case format == CSV:
			readCSV(src, opts, yield)
		default:
			readArray(src, yield)
		}
	}
}

// last returns the record that ends a file early.
func last(line int, err error) Record {
	return Record{Line: line, Err: fmt.Errorf("%w (nothing after this was read)", err)}
}

// checked returns the record of a value, which it keeps.
func checked(line int, value []byte) Record {
	switch {
	case len(value) > schema.MaxValueBytes:
		return Record{Line: line, Err: errTooLarge}
	case !utf8.Valid(value):
		return Record{Line: line, Err: errNotUTF8}
	}
	return Record{Line: line, Value: value}
}
