package input

import (
	"fmt"
	"slices"
	"strings"
)

const (
	// maxTitleLines is how far down a header is looked for.
	maxTitleLines = 100
	// trialRows is how many rows a possible header is tried on.
	trialRows = 50
	// maxUnsettledRows is how many rows of a slow pipe may pass without forming a table.
	maxUnsettledRows = 10
)

// A table is one guess at where the header of a file is, and at what divides the cells.
type table struct {
	// above is the text before the header, and text is the look ahead from the header on.
	above, text string
	line        int
	delimiter   rune
	// rival is another delimiter that is just as likely, if there is one.
	rival rune
	head  row
	rows  []row // the first below the header
}

// tableAt takes the line that starts at offset in text for the header. A delimiter of zero is detected.
func tableAt(text string, offset, line int, delimiter rune) table {
	options := []rune{delimiter}
	if delimiter == 0 {
		options = delimitersOf(text[offset:])
	}
	if len(options) == 0 {
		options = []rune{','}
	}
	var all, fitting []table
	for _, option := range options {
		t := table{above: text[:offset], text: text[offset:], line: line, delimiter: option}
		if rows := firstRows(t.text, line, option, 1+trialRows); len(rows) > 0 {
			t.head, t.rows = rows[0], rows[1:]
		}
		all = append(all, t)
		if t.fits() {
			fitting = append(fitting, t)
		}
	}
	if len(fitting) > 0 {
		all = fitting
	}
	if len(all) > 1 {
		all[0].rival = all[1].delimiter
	}
	return all[0]
}

// findTable finds the header in the first lines of a file. That is the first row, unless it cannot be a
// header and a later one clearly is.
func findTable(text string, firstLine int, delimiter rune) table {
	var guesses []table
	offset, line := 0, firstLine
	for content := range strings.Lines(text) {
		if line-firstLine > maxTitleLines {
			break
		}
		if !isEmptyRow(content) {
			t := tableAt(text, offset, line, delimiter)
			if t.head.filled() > 1 && !t.isNote() && (len(guesses) == 0 && t.plausible() || t.followsTitle(delimiter != 0)) {
				return t
			}
			guesses = append(guesses, t)
		}
		offset, line = offset+len(content), line+1
	}
	if len(guesses) == 0 {
		return tableAt(text, 0, firstLine, delimiter)
	}
	// In a table of one column, only notes can be told from rows.
	i := slices.IndexFunc(guesses, func(t table) bool { return !t.isNote() })
	if i > 0 && guesses[i].plausible() && guesses[i].hasNames() {
		return guesses[i]
	}
	return guesses[0]
}

func isEmptyRow(line string) bool {
	return strings.TrimFunc(line, func(r rune) bool { return isBlank(r) || strings.ContainsRune(delimiters+`"`, r) }) == ""
}

func isComment(line string) bool {
	line = strings.TrimLeft(line, `" `)
	return strings.HasPrefix(line, "# ") || strings.HasPrefix(line, "##") || strings.HasPrefix(line, "// ")
}

// isProse reports whether a line has delimiters, and a space after each, as sentences do.
func isProse(line string, delimiter rune) bool {
	count := strings.Count(line, string(delimiter))
	return count > 0 && count == strings.Count(line, string(delimiter)+" ")
}

func (t table) firstLine() string {
	line, _, _ := strings.Cut(t.text, "\n")
	return line
}

// fits reports whether most rows line up with the header.
func (t table) fits() bool { return 2*t.fitting() > len(t.rows) }

// plausible is fits for a row that needs no proof, because it comes first.
func (t table) plausible() bool { return len(t.rows) == 0 || 2*t.fitting() >= len(t.rows) }

func (t table) fitting() (count int) {
	for _, r := range t.rows {
		if misfit(t.head.cells, r.cells) == nil {
			count++
		}
	}
	return count
}

// settled reports whether enough of a slow pipe has come to go on with t.
func (t table) settled() bool {
	// So far this may be a title and the header of a wider table.
	mayBeTitle := t.head.filled() == 1 && len(t.rows) == 1 && strings.ContainsAny(t.rows[0].text(0), delimiters)
	return len(t.rows) > 0 && t.plausible() && !t.isNote() && !mayBeTitle || len(t.rows) > maxUnsettledRows
}

// isNote tells a comment from a header that starts with #, as in "# x,y" or "# of items,name".
func (t table) isNote() bool {
	line := t.firstLine()
	if !isComment(line) {
		return false
	}
	if strings.Contains(line, ": ") || len(t.rows) == 0 {
		return true
	}
	below := table{head: t.rows[0], rows: t.rows[1:]}
	return isComment(below.head.text(0)) || below.hasNames() && below.standsOut()
}

// followsTitle reports whether t is a table, and all above it is a title or notes. It takes care not to lose a
// real header that merely lacks a name, or that heads one column with delimiters in its cells.
func (t table) followsTitle(delimiterGiven bool) bool {
	if !t.fits() || !t.hasNames() {
		return false
	}
	prose := isProse(t.firstLine(), t.delimiter)
	above := slices.Collect(strings.Lines(t.above))
	setApart := len(above) > 0 && isEmptyRow(above[len(above)-1]) || t.standsOut()
	for _, line := range above {
		if isEmptyRow(line) || isComment(line) {
			continue
		}
		cells := 1 // if it is not even CSV
		if rows := firstRows(line, 1, t.delimiter, 1); len(rows) > 0 && (prose || !isProse(line, t.delimiter)) {
			cells = rows[0].filled()
		}
		// One word may be the header of a column whose cells hold lists, such as red;green.
		mayHeadLists := t.delimiter != ',' && !delimiterGiven && !strings.ContainsAny(trim(line), " "+string(t.delimiter))
		if cells >= t.head.filled() || !setApart && (cells > 1 || prose || mayHeadLists) {
			return false
		}
	}
	return true
}

// notices says what a user may not expect of the way that the table is read.
func (t table) notices(firstLine int) (notices []string) {
	lines := slices.Collect(strings.Lines(t.above))
	if i := slices.IndexFunc(lines, func(line string) bool { return !isEmptyRow(line) }); i >= 0 {
		notices = append(notices, fmt.Sprintf("took line %d for the header, and passed over the text above it, from %.40q in line %d; "+
			"--header-line names another", t.line, trim(lines[i]), firstLine+i))
	}
	for _, other := range delimiters {
		lacks := func(r row) bool { return !strings.ContainsRune(r.text(0), other) }
		if len(t.head.cells) == 1 && other != t.delimiter && len(t.rows) > 1 && !slices.ContainsFunc(t.rows, lacks) {
			notices = append(notices, fmt.Sprintf("read one column, although each row has %q; if line %d is a title, give --header-line %d",
				other, t.line, t.rows[0].line))
		}
	}
	return notices
}
