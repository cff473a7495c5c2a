package input

import (
	"math"
	"regexp"
	"strconv"
)

var totalLabel = regexp.MustCompile(`(?i)^((grand |sub-? ?)?totals?|sum|summe|gesamt|somme|totale|totaal|suma|итого|合計|合计):?$`)

// isLabeledTotal reports whether the first text of a row is a word such as "Total".
func (r row) isLabeledTotal() bool {
	for i := range r.cells {
		if text := r.text(i); text != "" {
			return len(text) < 16 && totalLabel.MatchString(text)
		}
	}
	return false
}

// isTotal reports whether a row only sums up the rows above it. The label is not enough, as Total is also the
// name of a company: each number must be the sum of its column, and there must be nothing else.
func (h *header) isTotal(r row) bool {
	if !r.isLabeledTotal() {
		return false
	}
	sums := 0
	for i := range h.columns {
		c := &h.columns[i]
		value, _ := c.numbers.read(r.text(i))
		number, err := strconv.ParseFloat(value, 64)
		if err == nil && c.summed > 0 && math.Abs(number-c.sum) <= 0.005+1e-9*math.Abs(c.sum) {
			sums++
		}
	}
	return sums > 0 && sums == r.filled()-1
}

// add counts the value of a cell towards the column's sum, if it is a number.
func (c *column) add(value string) {
	if c.kind != Number && c.inferred != numberType {
		return
	}
	if number, err := strconv.ParseFloat(value, 64); err == nil {
		c.sum += number
		c.summed++
	}
}
