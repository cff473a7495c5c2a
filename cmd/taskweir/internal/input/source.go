package input

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"time"
	"unicode"
)

// maxLineBytes is enough for any record within the size limit.
const maxLineBytes = 1 << 20

// fence starts a block of code in Markdown.
const fence = "```"

var newline = []byte("\n")

// A source is text in UTF-8 with LF between its lines.
type source struct {
	*bufio.Reader
	line     int // of the first text that is not blank
	timed    *timedReader
	patience time.Duration
}

func newSource(text io.Reader, patience time.Duration) *source {
	timed := &timedReader{r: &lineEnds{r: text}}
	return &source{Reader: bufio.NewReaderSize(timed, maxLineBytes), line: 1, timed: timed, patience: patience}
}

// isBlank includes byte-order marks, which files that were joined have in the
// middle, and the Ctrl-Z that old Windows programs end a file with.
func isBlank(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\x1a' }

// skipBlankLines moves to the first line with text, and past a byte-order mark.
func (s *source) skipBlankLines() error {
	for {
		first, err := s.Peek(1)
		if err != nil {
			return err
		}
		if first[0] == '[' {
			return nil // an array need not have lines to wait for
		}
		line := s.peekLine(0)
		switch {
		case bytes.HasPrefix(line, []byte(bom)):
			line = line[:len(bom)]
		case len(bytes.TrimFunc(line, isBlank)) > 0:
			return nil
		}
		s.line += bytes.Count(line, newline)
		_, _ = s.Discard(len(line)) // they are in the buffer
	}
}

// peekLine returns the line that starts offset bytes ahead, with its end, or as
// much as there is of it. It waits for no more input than that.
func (s *source) peekLine(offset int) []byte {
	for searched := offset; ; {
		ahead, err := s.Peek(max(s.Buffered(), searched+1))
		if end := bytes.IndexByte(ahead[searched:], '\n'); end >= 0 {
			return ahead[offset : searched+end+1]
		}
		if err != nil {
			return ahead[offset:]
		}
		searched = len(ahead)
	}
}

// checkStart names what is often pasted above the data, and would be taken for its first line.
func (s *source) checkStart(format Format) error {
	if first, _ := s.Peek(1); !bytes.ContainsAny(first, "`#/") {
		return nil
	}
	line := s.peekLine(0)
	if bytes.HasPrefix(line, []byte(fence)) {
		return errFenced
	}
	offset := 0
	for format == "" && (isComment(string(line)) || len(line) > 0 && !hasText(string(line))) {
		offset += len(line)
		line = s.peekLine(offset)
	}
	if offset > 0 && strings.IndexAny(trim(string(line)), "{[") == 0 {
		return errors.New("JSON cannot have comments; remove those above it")
	}
	return nil
}

// detect tells the format from the first lines. What is not JSON has yet to prove that it is CSV.
func (s *source) detect(opts Options) Format {
	line := s.peekLine(0)
	text := string(bytes.TrimFunc(line, isBlank))
	whole := json.Valid([]byte(text))
	switch {
	case opts.saysCSV():
		return CSV
	case strings.HasPrefix(text, "[") && (!whole || !s.hasTextAfter(len(line), opts)):
		return Array
	case whole, strings.HasPrefix(text, "{"):
		return JSONLines
	}
	return CSV
}

func (s *source) hasTextAfter(offset int, opts Options) bool {
	if s.patience > 0 {
		defer time.AfterFunc(s.patience, func() {
			opts.notify("waiting for a second line, to tell one JSON array from JSON Lines; --format json or --format jsonl says which at once")
		}).Stop()
	}
	for {
		line := s.peekLine(offset)
		if len(line) == 0 {
			return false
		}
		if len(bytes.TrimFunc(line, isBlank)) > 0 {
			return true
		}
		offset += len(line)
	}
}

// A recordLimiter is a reader for a parser that would buffer a record of any size. It counts lines, and fails
// if one record is far too large.
type recordLimiter struct {
	r     io.Reader
	lines int
	bytes int // since the last record; the parser's user sets it back
}

func (m *recordLimiter) Read(p []byte) (int, error) {
	if m.bytes > 4*maxLineBytes { // parsers read ahead by up to twice what they need
		return 0, errTooLarge
	}
	n, err := m.r.Read(p)
	m.lines += bytes.Count(p[:n], newline)
	m.bytes += n
	return n, err
}
