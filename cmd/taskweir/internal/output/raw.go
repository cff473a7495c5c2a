package output

import (
	"encoding/json"
	"io"
	"os"
	"strings"

	"golang.org/x/term"
)

// ResultValue prints the result of a task, as JSON or, if it is a string and p.Raw is set, as text. The text is
// exact but for a final line feed, unless it goes to a terminal.
func (p Printer) ResultValue(result json.RawMessage) error {
	var text *string
	if !p.Raw || json.Unmarshal(result, &text) != nil || text == nil {
		return Value(p, result)
	}
	line := strings.TrimSuffix(*text, "\n") + "\n"
	if file, ok := p.Out.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		line = EscapeLines(line)
	}
	_, err := io.WriteString(p.Out, line)
	return err
}
