// Package input reads records from JSON Lines, a JSON array, CSV or lines of text, as people save them. It
// streams, and holds about one record at a time, after a bounded look ahead at the start of CSV.
package input

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/taskweir/taskweir/schema"
)

// A Format is how a file is divided into records.
type Format string

// The formats. With none, the first lines decide.
const (
	JSONLines Format = "jsonl"
	Array     Format = "json"
	CSV       Format = "csv"
	// TextLines is never detected, as any file could be that.
	TextLines Format = "lines"
)

// formatOf returns the format that a file's name promises, if any. The name
// ".json" promises none, as people give it to JSON Lines too.
func formatOf(name string) Format {
	switch strings.ToLower(filepath.Ext(name)) {
	case ".jsonl", ".ndjson":
		return JSONLines
	case ".csv", ".tsv":
		return CSV
	}
	return ""
}

// Options say what a file does not say of itself. The zero value detects all it can.
type Options struct {
	// Name is that of the file, if it has one.
	Name   string
	Format Format
	// Encoding names that of a file that is neither UTF-8 nor marked as another.
	Encoding string
	// Delimiter is the character between the cells of CSV.
	Delimiter string
	// Fields says that the columns of CSV are fields with names such as max_attempts, which a header may
	// write as Max Attempts. It has the kinds of those for which the header gives none.
	Fields map[string]Kind
	// HeaderLine is the line of CSV that names the columns, from 1.
	HeaderLine int
	Decimal    Decimal
	// Patience is how long a look ahead waits for input, so that a slow pipe flows. Zero means for ever.
	Patience time.Duration
	// Notify is told of decisions that the user may not expect, unless it is nil.
	Notify func(notice string)
}

func (o Options) notify(notice string) {
	if o.Notify != nil {
		o.Notify(notice)
	}
}

// saysCSV reports whether the options make a file CSV, whatever its text.
func (o Options) saysCSV() bool { return o.Delimiter != "" || o.HeaderLine != 0 }

// Validate words its errors in terms of the command's flags.
func (o Options) Validate() error {
	switch {
	case !slices.Contains([]Format{"", JSONLines, Array, CSV, TextLines}, o.Format):
		return fmt.Errorf("--format must be jsonl, json, csv or lines, not %q", o.Format)
	case o.Decimal != "" && o.Decimal != Point && o.Decimal != Comma:
		return fmt.Errorf("--decimal must be point or comma, not %q", o.Decimal)
	case o.HeaderLine < 0:
		return fmt.Errorf("--header-line must be 1 or more, not %d", o.HeaderLine)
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
	errFenced   = errors.New("the text is inside a Markdown fence; remove the lines that start with ```")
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
		src := newSource(text, opts.Patience)
		named := cmp.Or(opts.Format, formatOf(opts.Name))
		format, err := named, src.skipBlankLines()
		if err == nil && format != TextLines && opts.HeaderLine == 0 {
			err = src.checkStart(format)
		}
		if err == nil && format == "" {
			format = src.detect(opts)
		}
		switch {
		case errors.Is(err, io.EOF):
		case err != nil:
			yield(last(src.line, err))
		case format == JSONLines && trim(string(src.peekLine(0))) != "[": // else an array under the wrong name
			readJSONLines(src, yield)
		case format == TextLines:
			readTextLines(src, yield)
		case format == CSV:
			readCSV(src, opts, named == "" && !opts.saysCSV(), yield)
		default:
			readArray(src, yield)
		}
	}
}

// last returns the record that ends a file early.
func last(line int, err error) Record {
	return Record{Line: line, Err: fmt.Errorf("%w (nothing after this was read)", err)}
}

// refusal returns a record that says why a file gives no values at all.
func refusal(line int, err error) Record {
	return Record{Line: line, Err: fmt.Errorf("%w (the whole file is refused)", err)}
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
