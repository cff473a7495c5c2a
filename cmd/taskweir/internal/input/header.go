package input

import (
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"
)

// A header turns rows into JSON objects.
type header struct {
	cells   []string
	columns []column
}

func newHeader(cells []string, d dialect, fields map[string]Kind) (*header, error) {
	h := &header{cells: cells}
	seen := map[string]bool{}
	for _, cell := range cells {
		c := newColumn(cell, d, fields)
		switch {
		case !utf8.ValidString(cell):
			return nil, errNotUTF8
		case c.name != "" && seen[c.name]:
			return nil, fmt.Errorf("the header has the column %.40q twice", c.name)
		}
		seen[c.name] = true
		h.columns = append(h.columns, c)
	}
	return h, nil
}

// decide sets the type of each column from the first rows. It returns a record for each column that they leave
// in doubt, in the order of the lines.
func (h *header) decide(rows []row, notify func(string)) (doubts []Record) {
	rows = slices.DeleteFunc(slices.Clone(rows), func(r row) bool { return h.check(r.cells) != nil || r.isLabeledTotal() })
	for i := range h.columns {
		c := &h.columns[i]
		var cells []cell
		for _, r := range rows {
			if text := r.text(i); text != "" {
				cells = append(cells, cell{r.line, text})
			}
		}
		if len(cells) == 0 {
			continue
		}
		if notice := c.decide(cells); notice != "" {
			notify(notice)
		}
		if line, err := c.doubt(cells); err != nil {
			doubts = append(doubts, refusal(line, err))
		}
	}
	slices.SortStableFunc(doubts, func(a, b Record) int { return a.Line - b.Line })
	return doubts
}

// check says what is wrong with a row, whatever the types of its cells.
func (h *header) check(cells []string) error {
	switch {
	case slices.EqualFunc(cells, h.cells, func(a, b string) bool { return trim(a) == trim(b) }):
		return errors.New("the row repeats the header")
	case slices.ContainsFunc(cells, func(cell string) bool { return !utf8.ValidString(cell) }):
		return errNotUTF8
	}
	return misfit(h.cells, cells)
}

// misfit says why the cells of a row do not line up with the names of a header.
func misfit(names, cells []string) error {
	for i := range max(len(cells), len(names)) {
		switch named := i < len(names) && hasText(names[i]); {
		case !named && i < len(cells) && hasText(cells[i]):
			return fmt.Errorf("cell %d has no column name; the header must name each column, and a cell with a delimiter needs quotes", i+1)
		case named && i >= len(cells):
			return fmt.Errorf("the row ends before the column %.40q", trim(names[i]))
		}
	}
	return nil
}

func (h *header) record(r row) Record {
	if err := h.check(r.cells); err != nil {
		return Record{Line: r.line, Err: err}
	}
	object := []byte("{")
	for i := range h.columns {
		c := &h.columns[i]
		if !hasText(h.cells[i]) {
			continue
		}
		value, err := c.value(r.line, r.cells[i])
		if err != nil {
			return Record{Line: r.line, Err: err}
		}
		c.add(value)
		if len(object) > 1 {
			object = append(object, ',')
		}
		object = append(append(append(object, quote(c.name)...), ':'), value...)
	}
	return checked(r.line, append(object, '}'))
}
