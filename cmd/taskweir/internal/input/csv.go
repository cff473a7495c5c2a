package input

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"unicode/utf8"
)

// maxSampleRows is how many rows decide the types of the columns, if the look ahead holds that many.
const maxSampleRows = 10_000

const linesHint = "if each line is the text of a task, give --format lines"

// readCSV yields no row before it has found the header and the type of each column. Guessed says that nothing
// but the text suggests CSV.
func readCSV(src *source, opts Options, guessed bool, yield func(Record) bool) {
	delimiter := src.delimiter(opts.Delimiter)
	guessed = guessed && delimiter == 0
	if err := src.skipTo(opts.HeaderLine); err != nil {
		yield(refusal(src.line, err))
		return
	}
	t := src.table(delimiter, opts.HeaderLine != 0)
	if err := t.check(opts, guessed); err != nil {
		yield(refusal(t.line, err))
		return
	}
	for _, notice := range t.notices(src.line) {
		opts.notify(notice)
	}
	if guessed && t.mayBeText() {
		opts.notify(fmt.Sprintf("took line %d for the header of CSV; %s", t.line, linesHint))
	}
	_, _ = src.Discard(len(t.above)) // it is in the buffer
	readTable(newRowReader(src, t.line, t.delimiter), t, opts, yield)
}

func readTable(rows *rowReader, t table, opts Options, yield func(Record) bool) {
	var head *header
	for {
		next, err := rows.next()
		switch {
		case errors.Is(err, io.EOF):
			return
		case err != nil:
			yield(last(next.line, err))
			return
		case head != nil && head.isTotal(next):
			opts.notify(fmt.Sprintf("passed over line %d, which holds the totals of the rows above it", next.line))
			continue
		case head != nil:
			if !yield(head.record(next)) {
				return
			}
			continue
		}
		head, err = newHeader(next.cells, dialect{t.delimiter, opts.Decimal}, opts.Fields)
		if err != nil {
			yield(refusal(next.line, err))
			return
		}
		doubts := head.decide(firstRows(t.text, t.line, t.delimiter, 1+maxSampleRows), opts.notify)
		for _, doubt := range doubts {
			if !yield(doubt) {
				return
			}
		}
		if len(doubts) > 0 {
			return
		}
	}
}

// check refuses a table that is probably something else.
func (t table) check(opts Options, guessed bool) error {
	isTextFile := strings.EqualFold(filepath.Ext(opts.Name), ".txt")
	switch value := t.valueInHeader(); {
	case !utf8.ValidString(t.firstLine()):
		return errNotUTF8
	case value != "" && opts.HeaderLine == 0 && valuePattern(value) != nil:
		return fmt.Errorf("this is not JSON, and no header of CSV either, as %.40q is a value; %s, and for CSV add a first row that names the columns",
			value, linesHint)
	case value != "" && opts.HeaderLine == 0:
		return fmt.Errorf("this is not JSON, and no header of CSV either, as %.40q is a value; %s. CSV needs a first row that names the columns; "+
			"if this is one, give --header-line %d", value, linesHint, t.line)
	case guessed && (t.isText() || isTextFile && t.mayBeText()):
		return fmt.Errorf("this is not JSON, and not clearly CSV; %s. If this line is the header of CSV, give --format csv", linesHint)
	case t.rival != 0:
		return fmt.Errorf("the header has both %q and %q; say which divides the cells with --delimiter, or, %s", t.delimiter, t.rival, linesHint)
	}
	return nil
}

// table looks ahead for the header. On a slow pipe it waits until a row follows that.
func (s *source) table(delimiter rune, headerIsNext bool) table {
	for {
		text, more := s.lookAhead()
		var t table
		if headerIsNext {
			t = tableAt(text, 0, s.line, delimiter)
		} else {
			t = findTable(text, s.line, delimiter)
		}
		if !more || t.settled() {
			return t
		}
		s.peekLine(len(text))
	}
}

// delimiter returns the one that is given, or that a first line such as "sep=;" declares, or else zero.
func (s *source) delimiter(given string) rune {
	line := string(s.peekLine(0))
	if declared, ok := strings.CutPrefix(strings.Trim(line, "\"\n"), "sep="); ok && len(declared) == 1 {
		_, _ = s.Discard(len(line)) // it is in the buffer
		s.line++
		if given == "" {
			given = declared
		}
	}
	if given == "" {
		return 0
	}
	delimiter, _ := utf8.DecodeRuneInString(given)
	return delimiter
}

// skipTo moves on to the line with this number, unless that is passed already.
func (s *source) skipTo(line int) error {
	for ; s.line < line; s.line++ {
		_, err := s.ReadSlice('\n')
		if err != nil {
			return fmt.Errorf("cannot reach --header-line %d: %w", line, err)
		}
	}
	return nil
}
