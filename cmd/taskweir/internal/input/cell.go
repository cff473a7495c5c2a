package input

import (
	"regexp"
	"strings"
)

// A class is what a cell of CSV looks like by itself.
type class int

const (
	empty     class = iota
	numeral         // 12, 1.5, 1E+05 or 1,5
	boolean         // true or false, in any case
	code            // digits that a number would not keep, such as 007
	nonNumber       // what people put among numbers, such as n/a, $12 or 1 200
	words           // any other text
	classes
)

var (
	codePattern = regexp.MustCompile(`^(0\d+|\+\d{7,})$`)
	// nonNumberPattern has the marks for a missing value, and numbers with a unit or a foreign notation.
	nonNumberPattern = regexp.MustCompile(`(?i)^(n\.?/?a\.?|nan|null|nil|none|-?inf|tbd|unknown|\\N|#[a-z/0]+[!?]|#n/a|[-–—?.]+|` +
		`[-+−(<>~]?\p{Sc}?\pZ?-?[.,]?\d[\d.,'’\pZ]*(e\d+)?\pZ?[%\p{Sc}]?[-)]?)$`)
	// valuePatterns match cells that are hardly ever the name of a column: URLs, paths, mail addresses, dates
	// and times.
	valuePatterns = []*regexp.Regexp{
		regexp.MustCompile(`^\S*[a-zA-Z]://`),
		regexp.MustCompile(`^(\.{0,2}/|~/|[A-Za-z]:\\)\S`),
		regexp.MustCompile(`[^@\s]@[^@\s]+\.\pL`),
		regexp.MustCompile(`^\[?(\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{2,4}|\d\d?:\d\d)`),
	}
)

// classOf takes a cell without the blanks around it.
func classOf(text string) class {
	switch {
	case text == "":
		return empty
	case isWhole(text), plainNumber.MatchString(text), localNumber.MatchString(text):
		return numeral
	case isBoolean(text):
		return boolean
	case codePattern.MatchString(text):
		return code
	case nonNumberPattern.MatchString(text):
		return nonNumber
	}
	return words
}

// valuePattern returns the one of valuePatterns that a cell matches, or nil.
func valuePattern(text string) *regexp.Regexp {
	for _, pattern := range valuePatterns {
		if pattern.MatchString(text) {
			return pattern
		}
	}
	return nil
}

func isBoolean(text string) bool {
	return strings.EqualFold(text, "true") || strings.EqualFold(text, "false")
}

func hasText(cell string) bool { return trim(cell) != "" }

func trim(cell string) string { return strings.TrimFunc(cell, isBlank) }
