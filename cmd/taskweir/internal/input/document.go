package input

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// maxDocumentBytes leaves room for indentation and comments around a full message.
const maxDocumentBytes = 8 * maxLineBytes

// ErrFileTooLarge is the error for a file that is too large to be read whole.
var ErrFileTooLarge = fmt.Errorf("the file has more than %d bytes", maxDocumentBytes)

// ReadSubmission returns the JSON text of a file that is one submission, in JSON
// or YAML. A name that ends in ".json" rules YAML out.
func ReadSubmission(r io.Reader, name, encoding string) (json.RawMessage, error) {
	text, err := ReadText(r, encoding)
	if err != nil {
		return nil, err
	}
	if len(bytes.TrimFunc(text, isBlank)) == 0 {
		return nil, errors.New("the file is empty")
	}
	value, err := compactJSON(text)
	if err != nil && !strings.EqualFold(filepath.Ext(name), ".json") {
		return fromYAML(text)
	}
	return value, err
}

// ReadText returns a whole file of bounded size as UTF-8, with LF between its lines.
func ReadText(r io.Reader, encoding string) ([]byte, error) {
	decoded, err := decode(r, encoding)
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(io.LimitReader(&lineEnds{r: decoded}, maxDocumentBytes+1))
	switch {
	case err != nil:
		return nil, err
	case len(text) > maxDocumentBytes:
		return nil, ErrFileTooLarge
	}
	for i, line := range bytes.Split(text, newline) {
		if !utf8.Valid(line) {
			return nil, fmt.Errorf("line %d: %w", i+1, errNotUTF8)
		}
	}
	text = bytes.TrimRight(bytes.TrimLeft(text, bom), "\x1a")
	if bytes.HasPrefix(bytes.TrimSpace(text), []byte(fence)) {
		return nil, errFenced
	}
	return text, nil
}

func compactJSON(text []byte) (json.RawMessage, error) {
	value := jsontext.Value(bytes.Clone(text))
	err := value.Compact()
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		line := 1 + bytes.Count(text[:min(int(syntax.ByteOffset), len(text))], newline)
		return nil, fmt.Errorf("line %d: not valid JSON: %w", line, syntax.Err)
	}
	return json.RawMessage(value), err
}
