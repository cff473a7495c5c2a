package input

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"
)

// delimiters are those that are detected.
const delimiters = ",;\t|"

func readCSV(src *source, opts Options, yield func(Record) bool) {
	delimiter, err := src.delimiter(opts.Delimiter)
	if err != nil {
		yield(last(src.line, err))
		return
	}
	limiter := &recordLimiter{r: src}
	rows := csv.NewReader(limiter)
	rows.Comma, rows.FieldsPerRecord = delimiter, -1
	rows.TrimLeadingSpace = !isBlank(delimiter) // or it would swallow empty cells
	var head *header
	for above, line := src.line-1, src.line-1; ; {
		cells, err := rows.Read()
		limiter.bytes = 0
		if err != nil {
			if !errors.Is(err, io.EOF) {
				yield(brokenRow(err, above, line+1))
			}
			return
		}
		line, _ = rows.FieldPos(0)
		line += above
		switch {
		case !slices.ContainsFunc(cells, hasText):
		case head != nil:
			if !yield(head.record(line, cells)) {
				return
			}
		default:
			if head, err = newHeader(cells, delimiter, opts.Kinds); err != nil {
				yield(last(line, err))
				return
			}
		}
	}
}

// brokenRow ends the file: after a stray quote, the lines inside a cell cannot
// be told from rows.
func brokenRow(err error, above, line int) Record {
	if parse, ok := errors.AsType[*csv.ParseError](err); ok {
		return last(above+parse.StartLine, fmt.Errorf(`%w; put such a cell in quotes, and write each " in it twice`, parse.Err))
	}
	return last(line, err)
}

func hasText(cell string) bool { return trim(cell) != "" }

func trim(cell string) string { return strings.TrimFunc(cell, isBlank) }

// delimiter returns the one that is given, or that a first line such as "sep=;"
// declares, or else the one that the header has outside quotes.
func (s *source) delimiter(given string) (rune, error) {
	line := string(s.peekLine(0))
	if declared, ok := strings.CutPrefix(strings.Trim(line, "\"\n"), "sep="); ok && len(declared) == 1 {
		_, _ = s.Discard(len(line)) // it is in the buffer
		s.line++
		if given == "" {
			given = declared
		}
	}
	if given != "" {
		delimiter, _ := utf8.DecodeRuneInString(given)
		return delimiter, nil
	}
	var found []rune
	quoted := false
	for _, r := range strings.TrimSpace(line) {
		quoted = quoted != (r == '"')
		if !quoted && strings.ContainsRune(delimiters, r) && !slices.Contains(found, r) {
			found = append(found, r)
		}
	}
	if len(found) > 1 {
		return 0, fmt.Errorf("the header has both %q and %q; say which divides the cells with --delimiter", found[0], found[1])
	}
	return append(found, ',')[0], nil
}
