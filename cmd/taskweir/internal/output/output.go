// Package output prints the command's results, as text for people or as JSON
// for scripts. Either way, users' text cannot steer the terminal.
package output

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/taskweir/taskweir/internal/codec"
)

// A Printer writes results to Out.
type Printer struct {
	Out io.Writer
	// JSON chooses one JSON value on each line over text.
	JSON bool
	// Raw prints a result that is a string as its text. JSON wins over it.
	Raw bool
}

// Line prints one line of text.
func (p Printer) Line(text string) error {
	_, err := fmt.Fprintln(p.Out, Escape(text))
	return err
}

// Value prints value as one line of JSON, whatever p.JSON says.
func Value[T any](p Printer, value T) error {
	data, err := codec.Marshal(value)
	if err != nil {
		return err
	}
	return p.Line(string(data))
}

// rowsPerBlock bounds the rows that a table holds back to align them.
const rowsPerBlock = 1000

// A table aligns rows in columns. It keeps the first error for flush.
type table struct {
	writer *tabwriter.Writer
	rows   int
	err    error
}

func (p Printer) table() *table {
	return &table{writer: tabwriter.NewWriter(p.Out, 0, 0, 2, ' ', 0)}
}

func (t *table) row(cells ...string) {
	for i, cell := range cells {
		cells[i] = Escape(cell)
	}
	if t.err == nil {
		_, t.err = fmt.Fprintln(t.writer, strings.TrimRight(strings.Join(cells, "\t"), "\t"))
	}
	if t.rows++; t.rows%rowsPerBlock == 0 {
		t.err = t.flush()
	}
}

// field adds a row of a name and a value, unless the value is empty.
func (t *table) field(name, value string) {
	if value != "" {
		t.row(name, value)
	}
}

func (t *table) flush() error {
	if t.err != nil {
		return t.err
	}
	return t.writer.Flush()
}
