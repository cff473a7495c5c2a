package input

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// A Kind says which JSON values the cells of a CSV column become. A header gives it after a colon, as in
// "zip:string". Without one, the type is inferred from the cells.
type Kind string

// The kinds of columns.
const (
	String Kind = "string"
	Number Kind = "number"
	JSON   Kind = "json"
)

// A cellType is what the cells of a column without a kind become. Its text is for messages.
type cellType string

const (
	numberType  cellType = "a number"
	booleanType cellType = "true or false"
	textType    cellType = "text"
)

// A cell has text, without the blanks around it.
type cell struct {
	line int
	text string
}

// A column gives all its cells one type. Otherwise the codes 12345 and 01234 would silently differ in type.
type column struct {
	name string
	kind Kind
	dialect

	// The fields below are set by decide.
	decided  bool
	numbers  numberStyle
	inferred cellType
	// example is a cell that has the inferred type.
	example cell
	// allText says that cells which look like numbers or booleans are text too.
	allText bool

	// sum is that of the summed numbers which have been read.
	sum    float64
	summed int
}

func newColumn(title string, d dialect, fields map[string]Kind) column {
	title = trim(title)
	if fields != nil {
		title = strings.ToLower(strings.NewReplacer(" :", ":", " ", "_", "-", "_").Replace(title))
	}
	for _, kind := range []Kind{String, Number, JSON} {
		if name, ok := strings.CutSuffix(title, ":"+string(kind)); ok {
			return column{name: trim(name), kind: kind, dialect: d}
		}
	}
	return column{name: title, kind: fields[title], dialect: d}
}

// enoughWords is how many different texts show that a column is for text, whatever follows.
const enoughWords = 3

// decide sets the column's type from its first cells, of which there is at least one. It returns a notice if
// words outvote cells that look like something else.
func (c *column) decide(cells []cell) (notice string) {
	c.decided = true
	if c.kind == String || c.kind == JSON {
		return ""
	}
	c.numbers = styleOf(cells, c.kind == Number, c.dialect)
	var count [classes]int
	texts, fractions := map[string]bool{}, false
	for _, cell := range cells {
		class := c.classOf(cell.text)
		count[class]++
		fractions = fractions || class == numeral && strings.ContainsAny(cell.text, "-−.,")
		if class == words {
			texts[cell.text] = true
		}
	}
	typed := count[numeral] + count[boolean]
	switch {
	case count[code] > 0 && !fractions, typed == 0 && len(texts) >= enoughWords:
		c.inferred, c.allText = textType, true
		return ""
	case typed > 0 && len(texts) > typed:
		c.inferred, c.allText = textType, true
		odd := cells[slices.IndexFunc(cells, func(cell cell) bool { return c.typeOf(cell.text) != textType })]
		return fmt.Sprintf("column %.40q has mostly words, so %.40q in line %d is text too", c.name, odd.text, odd.line)
	case typed == 0:
		c.inferred = textType
	case count[numeral] >= count[boolean]:
		c.inferred = numberType
	default:
		c.inferred = booleanType
	}
	c.example = cells[slices.IndexFunc(cells, func(cell cell) bool { return c.typeOf(cell.text) == c.inferred })]
	return ""
}

// classOf takes 1 200 and 1.200.000 for numbers if the user has named the decimal mark.
func (c *column) classOf(text string) class {
	class := classOf(text)
	if class == nonNumber && c.decimal != "" && !strings.ContainsAny(text, "eE") && c.decimal.read(text) != "" {
		return numeral
	}
	return class
}

func (c *column) typeOf(text string) cellType {
	if first := rune(text[0]); first < utf8.RuneSelf && unicode.IsLetter(first) && !isBoolean(text) { // the common case
		return textType
	}
	switch c.classOf(text) {
	case numeral:
		return numberType
	case boolean:
		return booleanType
	default:
		return textType
	}
}

// doubt returns the first of the cells that puts the meaning of the whole column in doubt, and why. A cell that
// contradicts a kind in the header is only a bad record.
func (c *column) doubt(cells []cell) (line int, _ error) {
	for _, cell := range cells {
		_, err := c.value(cell.line, cell.text)
		if err != nil && (c.kind == "" || errors.Is(err, errAmbiguous)) {
			return cell.line, err
		}
	}
	return 0, nil
}

// value returns the JSON for a cell.
func (c *column) value(line int, raw string) (string, error) {
	text := trim(raw)
	switch {
	case c.kind == String:
		return quote(raw), nil
	case text == "":
		return "null", nil
	case !c.decided:
		c.decide([]cell{{line, text}})
	}
	value, err := c.convert(text)
	if err != nil {
		return "", fmt.Errorf("column %.40q: %w", c.name, err)
	}
	return value, nil
}

func (c *column) convert(text string) (string, error) {
	switch {
	case c.kind == JSON:
		return text, checkJSON([]byte(text))
	case c.kind == Number:
		return c.numbers.read(text)
	case c.allText:
		return quote(text), nil
	}
	switch own := c.typeOf(text); {
	case own != c.inferred:
		return "", fmt.Errorf("%.40q is %s, but %.40q in line %d is %s; mend the cell or leave it empty, or name the column %.50q to get text",
			text, own, c.example.text, c.example.line, c.inferred, c.name+":string")
	case own == numberType:
		return c.numbers.read(text)
	case own == booleanType:
		return strings.ToLower(text), nil
	}
	return quote(text), nil
}

func quote(text string) string {
	quoted, _ := jsontext.AppendQuote(nil, text) // fails only for text that is not UTF-8
	return string(quoted)
}
