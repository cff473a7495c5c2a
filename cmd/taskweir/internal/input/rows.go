package input

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// delimiters are those that are detected.
const delimiters = ",;\t|"

// A dialect is how a file of CSV is written.
type dialect struct {
	delimiter rune
	decimal   Decimal
}

// A row is one row of CSV that has some text.
type row struct {
	line  int
	cells []string
}

// text returns a cell without the blanks around it, and "" beyond the end of the row.
func (r row) text(column int) string {
	if column >= len(r.cells) {
		return ""
	}
	return trim(r.cells[column])
}

// filled counts the cells that have text.
func (r row) filled() (count int) {
	for _, cell := range r.cells {
		if hasText(cell) {
			count++
		}
	}
	return count
}

// A rowReader reads the rows of CSV, and passes over the empty ones.
type rowReader struct {
	csv     *csv.Reader
	limiter *recordLimiter
	above   int // the lines of the file before the reader's first
	line    int // of the last row
}

func newRowReader(r io.Reader, firstLine int, delimiter rune) *rowReader {
	limiter := &recordLimiter{r: r}
	rows := csv.NewReader(limiter)
	rows.Comma, rows.FieldsPerRecord = delimiter, -1
	rows.TrimLeadingSpace = !isBlank(delimiter) // or it would swallow empty cells
	return &rowReader{csv: rows, limiter: limiter, above: firstLine - 1, line: firstLine - 1}
}

// next returns the next row or, with an error, only its line. No row can follow an error: after a stray
// quote, the lines inside a cell cannot be told from rows.
func (r *rowReader) next() (row, error) {
	for {
		cells, err := r.csv.Read()
		r.limiter.bytes = 0
		if parse, ok := errors.AsType[*csv.ParseError](err); ok {
			return row{line: r.above + parse.StartLine}, fmt.Errorf(`%w; put such a cell in quotes, and write each " in it twice`, parse.Err)
		}
		if err != nil {
			return row{line: r.line + 1}, err
		}
		line, _ := r.csv.FieldPos(0)
		r.line = r.above + line
		if slices.ContainsFunc(cells, hasText) {
			return row{r.line, cells}, nil
		}
	}
}

// firstRows returns up to limit rows of text, as far as it is valid CSV.
func firstRows(text string, firstLine int, delimiter rune, limit int) (rows []row) {
	reader := newRowReader(strings.NewReader(text), firstLine, delimiter)
	for len(rows) < limit {
		next, err := reader.next()
		if err != nil {
			break
		}
		rows = append(rows, next)
	}
	return rows
}

// delimitersOf returns the delimiters that the first row of text has outside quotes.
func delimitersOf(text string) (found []rune) {
	quoted := false
	for i, r := range text {
		quoted = quoted != (r == '"')
		if !quoted && r == '\n' {
			text = text[:i]
			break
		}
	}
	quoted = false
	for _, r := range strings.TrimSpace(text) {
		quoted = quoted != (r == '"')
		if !quoted && strings.ContainsRune(delimiters, r) && !slices.Contains(found, r) {
			found = append(found, r)
		}
	}
	return found
}
