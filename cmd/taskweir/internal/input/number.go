package input

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
)

// A Decimal is the mark before the fraction of a number.
type Decimal string

// The decimal marks. With none, a number that has two readings is refused.
const (
	Point Decimal = "point"
	Comma Decimal = "comma"
)

var (
	// Spreadsheets write 1E+05, while 1e5 and 007 are more often codes.
	plainNumber = regexp.MustCompile(`^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]\d+)?$`)
	// localNumber matches 1,5 and 1,234.5 and 1.234,5, and −7 with a typeset minus sign.
	localNumber = regexp.MustCompile(`^−(0|[1-9]\d*)(\.\d+)?$|^[-−]?(\d+,\d+([eE][-+]\d+)?|\d{1,3}(,\d{3})+(\.\d+)?|\d{1,3}(\.\d{3})+,\d+)$`)

	// notations match a number by its decimal mark, with or without marks between the thousands.
	notations = map[Decimal]*regexp.Regexp{
		Point: regexp.MustCompile(`^[-−]?(0|[1-9]\d*|[1-9]\d{0,2}([,'’\pZ]\d{3})+)(\.\d+)?([eE][-+]?\d+)?$`),
		Comma: regexp.MustCompile(`^[-−]?(0|[1-9]\d*|[1-9]\d{0,2}([.'’\pZ]\d{3})+)(,\d+)?([eE][-+]?\d+)?$`),
	}

	errAmbiguous = errors.New("is ambiguous")
)

// read returns text as a JSON number, or "" if it is none with this decimal mark.
func (d Decimal) read(text string) string {
	if !notations[d].MatchString(text) {
		return ""
	}
	mark := '.'
	if d == Comma {
		mark = ','
	}
	return strings.Map(func(r rune) rune {
		switch {
		case r == mark:
			return '.'
		case r == '−': // the minus sign of typeset text
			return '-'
		case strings.ContainsRune("0123456789eE+-", r):
			return r
		}
		return -1
	}, text)
}

// A numberStyle says how the numbers of one column are read.
type numberStyle struct {
	given Decimal // by the user, which settles everything
	// fractionAfterPoint and fractionAfterComma say that 1.200 and 1,200 are one and a fifth. Nothing is ever
	// guessed to be 1200.
	fractionAfterPoint, fractionAfterComma bool
	// commas says that a cell such as 1,5 is a number, and not a list.
	commas bool
}

// styleOf works out the style of a column from its cells. Spreadsheets put semicolons between the cells where
// the comma is the decimal mark, so there a point needs proof. Elsewhere it needs only to be plausible.
func styleOf(cells []cell, declared bool, d dialect) numberStyle {
	var point, comma, whole, padded bool
	for _, c := range cells {
		byPoint, byComma := Point.read(c.text), Comma.read(c.text)
		switch {
		case byPoint == byComma:
			whole = whole || byPoint != ""
		case byComma == "":
			point = true
		case byPoint == "":
			comma = true
		default:
			padded = padded || strings.HasSuffix(c.text, "0")
		}
	}
	semicolons := d.delimiter == ';'
	// A program that writes 1.2 as 1.200 does not write 950 without a fraction.
	plausible := !semicolons && (declared || !padded || !whole)
	return numberStyle{
		given:              d.decimal,
		fractionAfterPoint: !comma && (point || plausible),
		fractionAfterComma: semicolons && !point && (comma || declared),
		commas:             semicolons || declared,
	}
}

// read returns the JSON for a number.
func (s numberStyle) read(text string) (string, error) {
	if s.given != Comma && s.fractionAfterPoint && plainNumber.MatchString(text) || isWhole(text) { // the common cases
		return text, nil
	}
	if s.given != "" {
		if number := s.given.read(text); number != "" {
			return number, nil
		}
		return "", fmt.Errorf("%.40q is not a number with a decimal %s", text, s.given)
	}
	const fix = "give --decimal point or --decimal comma, or add :string to the column's name"
	byPoint, byComma := Point.read(text), Comma.read(text)
	hasPoint, hasComma := strings.Contains(text, "."), strings.Contains(text, ",")
	switch {
	case byPoint == "" && byComma == "":
		return "", fmt.Errorf("%.40q is not a number such as 1234.5", text)
	case byPoint == byComma, byComma != "" && byPoint != "" && !hasComma && s.fractionAfterPoint:
		return byPoint, nil
	case byPoint != "" && byComma != "" && !hasPoint && s.fractionAfterComma:
		return byComma, nil
	case byPoint != "" && byComma != "":
		return "", fmt.Errorf("%.40q %w, as it may be %s or %s; %s", text, errAmbiguous, byPoint, byComma, fix)
	case hasComma && !hasPoint && !s.commas:
		return "", fmt.Errorf("%.40q %w, as it may be a number or text; %s", text, errAmbiguous, fix)
	}
	return byPoint + byComma, nil // one of them is empty
}

// isWhole reports whether text is a whole number above zero.
func isWhole(text string) bool {
	return text != "" && text[0] != '0' && strings.Trim(text, "0123456789") == ""
}
