package input

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/big"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"go.yaml.in/yaml/v3"
)

// Aliases can make a small file endless.
const maxYAMLDepth, maxYAMLSteps = 1000, 4 * maxLineBytes

// A place says what the values at some point of a submission are for.
type place int

const (
	inFields place = iota // of a submission or a node
	inText                // names, so that 1.10 and 007 stay as they were typed
	inArgs
)

func (p place) under(key string) place {
	if p != inFields {
		return p
	}
	switch key {
	case "graph":
		return inFields
	case "name", "needs", "after", "id", "type", "key", "job", "env", "requires":
		return inText
	}
	return inArgs
}

var (
	jsonNumber  = regexp.MustCompile(`^-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?$`)
	leadingZero = regexp.MustCompile(`^[-+]?0[0-9_]`)
)

// fromYAML works on the syntax tree, as decoding would round large numbers.
func fromYAML(text []byte) (json.RawMessage, error) {
	var document, next yaml.Node
	dec := yaml.NewDecoder(bytes.NewReader(text))
	if err := dec.Decode(&document); errors.Is(err, io.EOF) {
		return nil, errors.New("the file has only comments")
	} else if err != nil {
		return nil, withInvisibleCause(err, text)
	}
	if err := dec.Decode(&next); err == nil && next.Content[0].ShortTag() != "!!null" {
		return nil, fmt.Errorf("line %d: a second document follows", next.Line)
	} else if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	var w jsonWriter
	err := w.value(document.Content[0], inFields, 0)
	return w.out, err
}

// invisibleFaults are causes of syntax errors that an editor does not show.
var invisibleFaults = []struct {
	pattern *regexp.Regexp
	hint    string
}{
	{regexp.MustCompile(`(?m)^ *\t`), "is indented with a tab, and YAML needs spaces"},
	{regexp.MustCompile(`(?m)(^ *-?|:)\x{a0}`), "has a no-break space where YAML needs a plain one"},
}

func withInvisibleCause(err error, text []byte) error {
	for _, fault := range invisibleFaults {
		if at := fault.pattern.FindIndex(text); at != nil {
			return fmt.Errorf("%w (line %d %s)", err, 1+bytes.Count(text[:at[0]], newline), fault.hint)
		}
	}
	return err
}

type jsonWriter struct {
	out   []byte
	steps int
}

// resolve follows an alias, and keeps the work within bounds.
func (w *jsonWriter) resolve(n *yaml.Node, depth int) (*yaml.Node, error) {
	if w.steps++; depth > maxYAMLDepth || w.steps > maxYAMLSteps || len(w.out) > maxDocumentBytes {
		return nil, fmt.Errorf("line %d: with its aliases, the file is too large or too deep", n.Line)
	}
	if n.Kind == yaml.AliasNode {
		return n.Alias, nil
	}
	return n, nil
}

func (w *jsonWriter) value(n *yaml.Node, at place, depth int) (err error) {
	if n, err = w.resolve(n, depth); err != nil {
		return err
	}
	switch n.Kind {
	case yaml.MappingNode:
		w.out = append(w.out, '{')
		err = w.members(n, at, depth, map[string]bool{})
		w.out = append(bytes.TrimSuffix(w.out, []byte(",")), '}')
	case yaml.SequenceNode:
		w.out = append(w.out, '[')
		for i := 0; err == nil && i < len(n.Content); i++ {
			err = w.value(n.Content[i], at, depth+1)
			w.out = append(w.out, ',')
		}
		w.out = append(bytes.TrimSuffix(w.out, []byte(",")), ']')
	default:
		if w.out, err = appendScalar(w.out, n, at); err != nil {
			err = fmt.Errorf("line %d: %w", n.Line, err)
		}
	}
	return err
}

// members writes a mapping's own members and then the merged ones. It skips names already written.
func (w *jsonWriter) members(mapping *yaml.Node, at place, depth int, written map[string]bool) error {
	var merged []*yaml.Node
	own := map[string]bool{}
	for pair := range slices.Chunk(mapping.Content, 2) {
		key, err := w.resolve(pair[0], depth)
		switch {
		case err != nil:
			return err
		case key.Kind != yaml.ScalarNode:
			return fmt.Errorf("line %d: a key must be text", key.Line)
		case own[key.Value]:
			return fmt.Errorf("line %d: %q is given twice", key.Line, key.Value)
		case key.ShortTag() == "!!merge" && pair[1].Kind == yaml.SequenceNode:
			merged = pair[1].Content
		case key.ShortTag() == "!!merge":
			merged = pair[1:]
		case !written[key.Value]:
			written[key.Value] = true
			w.out, _ = jsontext.AppendQuote(w.out, key.Value) // it is UTF-8
			w.out = append(w.out, ':')
			if err := w.value(pair[1], at.under(key.Value), depth+1); err != nil {
				return err
			}
			w.out = append(w.out, ',')
		}
		own[key.Value] = true
	}
	for _, source := range merged {
		source, err := w.resolve(source, depth)
		if err != nil {
			return err
		}
		if source.Kind != yaml.MappingNode {
			return fmt.Errorf("line %d: only a mapping can be merged", source.Line)
		}
		if err := w.members(source, at, depth+1, written); err != nil {
			return err
		}
	}
	return nil
}

func appendScalar(out []byte, n *yaml.Node, at place) ([]byte, error) {
	tag := n.ShortTag()
	numeric := tag == "!!int" || tag == "!!float"
	switch {
	case tag == "!!null":
		return append(out, "null"...), nil
	case at == inText:
	case (numeric || n.Style == 0) && jsonNumber.MatchString(n.Value):
		return append(out, n.Value...), nil
	case numeric:
		if whole, ok := new(big.Int).SetString(n.Value, 0); ok && !leadingZero.MatchString(n.Value) {
			return whole.Append(out, 10), nil
		}
		return out, fmt.Errorf("%s is no number in JSON; write it as one, or in quotes if it is text", n.Value)
	case tag == "!!bool" && (strings.EqualFold(n.Value, "true") || strings.EqualFold(n.Value, "false")):
		return append(out, strings.ToLower(n.Value)...), nil
	case tag != "!!str" && tag != "!!timestamp":
		return out, fmt.Errorf("the tag %s has no meaning in JSON", tag)
	}
	return jsontext.AppendQuote(out, n.Value)
}
