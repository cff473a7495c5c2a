package output

import (
	"fmt"
	"strings"
	"unicode"
)

// Escape makes users' text safe to show on one line of a terminal: whatever
// could move the cursor, change colours or reorder the line becomes an escape.
// The escapes are JSON's, so compact JSON keeps its value.
func Escape(text string) string { return escape(text, "") }

// EscapeLines is [Escape] for text that may span lines. It keeps line feeds and tabs.
func EscapeLines(text string) string { return escape(text, "\n\t") }

func escape(text, keep string) string {
	var safe strings.Builder
	for _, r := range text {
		switch {
		case strings.ContainsRune(keep, r), !unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp):
			safe.WriteRune(r)
		case r == '\n':
			safe.WriteString(`\n`)
		case r == '\t':
			safe.WriteString(`\t`)
		default:
			fmt.Fprintf(&safe, `\u%04x`, r)
		}
	}
	return safe.String()
}
