package input

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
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

var (
	// Spreadsheets write 1E+05, while 1e5 and 007 are more often codes.
	plainNumber = regexp.MustCompile(`^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]\d+)?$`)
	anyNumber   = regexp.MustCompile(`^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?$`)
	// localNumber matches 1,5 and 1,234.5 and 1.234,5.
	localNumber = regexp.MustCompile(`^-?(\d+,\d+|\d{1,3}(,\d{3})+(\.\d+)?|\d{1,3}(\.\d{3})+,\d+)$`)
)

type column struct {
	name string
	kind Kind
	// inferred is the type of the first value in a column that has no kind.
	inferred string
}

// A header turns rows into JSON objects.
type header struct {
	cells   []string
	columns []column
	// decimalComma is for semicolons, which spreadsheets use where 1,5 is a number.
	decimalComma bool
}

func newHeader(cells []string, delimiter rune, kinds map[string]Kind) (*header, error) {
	h := &header{cells: cells, decimalComma: delimiter == ';'}
	seen := map[string]bool{}
	for _, cell := range cells {
		c := column{name: trim(cell), kind: kinds[trim(cell)]}
		for _, kind := range []Kind{String, Number, JSON} {
			if name, ok := strings.CutSuffix(trim(cell), ":"+string(kind)); ok {
				c = column{name: trim(name), kind: kind}
			}
		}
		switch {
		case !utf8.ValidString(cell):
			return nil, errNotUTF8
		case c.name != "" && seen[c.name]:
			return nil, fmt.Errorf("the header has the column %.40q twice", c.name)
		}
		seen[c.name] = true
		h.columns = append(h.columns, c)
	}
	if !slices.ContainsFunc(cells, func(cell string) bool { return !plainNumber.MatchString(trim(cell)) }) {
		return nil, errors.New("the first row has only numbers, but must be a header that names the columns")
	}
	return h, nil
}

func (h *header) record(line int, cells []string) Record {
	object, err := h.object(cells)
	if err != nil {
		return Record{Line: line, Err: err}
	}
	return checked(line, object)
}

func (h *header) object(cells []string) (object []byte, err error) {
	if slices.EqualFunc(cells, h.cells, func(a, b string) bool { return trim(a) == trim(b) }) {
		return nil, errors.New("the row repeats the header")
	}
	object = []byte("{")
	for i := range max(len(cells), len(h.columns)) {
		switch named := i < len(h.columns) && h.columns[i].name != ""; {
		case !named && i < len(cells) && hasText(cells[i]):
			return nil, fmt.Errorf("cell %d has no column name; the first row must be the header, and a cell with a delimiter needs quotes", i+1)
		case !named:
			continue
		case i >= len(cells):
			return nil, fmt.Errorf("the row ends before the column %.40q", h.columns[i].name)
		case !utf8.ValidString(cells[i]):
			return nil, errNotUTF8
		}
		value, err := h.value(&h.columns[i], cells[i])
		if err != nil {
			return nil, fmt.Errorf("column %.40q: %w", h.columns[i].name, err)
		}
		if len(object) > 1 {
			object = append(object, ',')
		}
		object = append(append(append(object, quote(h.columns[i].name)...), ':'), value...)
	}
	return append(object, '}'), nil
}

// value returns the JSON for a cell.
func (h *header) value(c *column, cell string) (string, error) {
	switch text := trim(cell); {
	case c.kind == String:
		return quote(cell), nil
	case text == "":
		return "null", nil
	case c.kind == JSON:
		return text, checkJSON([]byte(text))
	case c.kind == Number:
		return h.number(text)
	default:
		return c.guess(text)
	}
}

// guess infers the type of a cell, which must match the cells above it. Otherwise the codes 12345 and 01234
// would silently differ in type.
func (c *column) guess(text string) (string, error) {
	const fix = "add :number or :string to the column's name"
	var value, inferred string
	switch {
	case plainNumber.MatchString(text):
		value, inferred = text, "a number"
	case strings.EqualFold(text, "true"), strings.EqualFold(text, "false"):
		value, inferred = strings.ToLower(text), "a boolean"
	case localNumber.MatchString(text):
		return "", fmt.Errorf("%.40q may be a number or text; %s", text, fix)
	default:
		value, inferred = quote(text), "text"
	}
	if c.inferred = cmp.Or(c.inferred, inferred); c.inferred != inferred {
		return "", fmt.Errorf("%.40q looks like %s, and the column's first value like %s; mend it, or %s", text, inferred, c.inferred, fix)
	}
	return value, nil
}

func (h *header) number(text string) (string, error) {
	number := text
	if h.decimalComma {
		number = strings.Replace(text, ",", ".", 1)
	}
	if !anyNumber.MatchString(number) {
		return "", fmt.Errorf("%.40q is not a number such as 1234.5", text)
	}
	return number, nil
}

func quote(text string) string {
	quoted, _ := jsontext.AppendQuote(nil, text) // fails only for text that is not UTF-8
	return string(quoted)
}
