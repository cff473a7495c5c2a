package input

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// This file tells a header from a row of values. A file without a header would otherwise lose its first row,
// and give the others that row's values for names.

var (
	year     = regexp.MustCompile(`^(19|20)\d\d$`)
	sentence = regexp.MustCompile(`\pL \pL.*[.?!]$`)
)

// hasNames reports whether the header has nothing that is more likely a value than a name.
func (t table) hasNames() bool {
	for i := range t.head.cells {
		text := t.head.text(i)
		if class := classOf(text); class != empty && class != words && !year.MatchString(text) || valuePattern(text) != nil {
			return false
		}
	}
	return true
}

// standsOut reports whether the header has a name above a column of numbers, dates or the like.
func (t table) standsOut() bool {
	for i := range t.head.cells {
		name, values := t.head.text(i), 0
		for _, r := range t.rows {
			if class := classOf(r.text(i)); class != empty && class != words || valuePattern(r.text(i)) != nil {
				values++
			}
		}
		if classOf(name) == words && valuePattern(name) == nil && 2*values > len(t.rows) {
			return true
		}
	}
	return false
}

// valueInHeader returns a cell which shows that the first row is no header, or "" if there is none. Columns
// can be named by a series, as in "country,2024,2025", or by dates that stand above other values.
func (t table) valueInHeader() string {
	var numbers []float64
	firstNumber, aboveNumber := "", false
	for i := range t.head.cells {
		text := t.head.text(i)
		if pattern := valuePattern(text); pattern != nil && (len(t.rows) == 0 || pattern.MatchString(t.rows[0].text(i))) && !t.standsOut() {
			return text
		}
		if number, err := strconv.ParseFloat(text, 64); err == nil && plainNumber.MatchString(text) {
			numbers = append(numbers, number)
			firstNumber = cmp.Or(firstNumber, text)
			aboveNumber = aboveNumber || len(t.rows) > 0 && classOf(t.rows[0].text(i)) == numeral
		}
	}
	series := len(numbers) > 1 && slices.IsSorted(numbers) || year.MatchString(firstNumber) || firstNumber == "0"
	if len(numbers) == len(t.head.cells) || aboveNumber && !series && !t.standsOut() {
		return firstNumber
	}
	return ""
}

// mayBeText reports whether the lines look as much like text with commas, such as "Doe, Jane", as like CSV.
func (t table) mayBeText() bool {
	line := t.firstLine()
	return isProse(line, t.delimiter) && !t.standsOut() && (line != strings.ToLower(line) || len(strings.Fields(line)) > 2*len(t.head.cells))
}

// isText reports whether the lines are sentences, or otherwise do not form a table.
func (t table) isText() bool {
	return len(t.head.cells) < 2 || !t.plausible() || t.mayBeText() && sentence.MatchString(trim(t.firstLine()))
}
