package input

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// bom is the byte-order mark, once it is decoded.
const bom = "\ufeff"

// decode returns r as UTF-8. A byte-order mark wins over the named encoding. Invalid UTF-8 stays as it is, so
// that an error can name its line.
func decode(r io.Reader, name string) (io.Reader, error) {
	buffered := bufio.NewReader(r)
	head, err := buffered.Peek(2) // no more, which a slow pipe may not have yet
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if bytes.ContainsAny(head, "\x00\xff") || string(head) == "PK" {
		head, _ = buffered.Peek(4) // a shorter file matches less
	}
	starts := func(prefix string) bool { return bytes.HasPrefix(head, []byte(prefix)) }
	var found encoding.Encoding
	switch {
	case starts("PK\x03\x04"), starts("\x1f\x8b"):
		return nil, errors.New("this is a workbook or a compressed file; save it as CSV, or unpack it")
	case starts(bom[:2]):
		return buffered, nil
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		found = utf32.UTF32(utf32.BigEndian, utf32.ExpectBOM)
	case starts("\xfe\xff"), starts("\x00"):
		found = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case starts("\xff\xfe"), len(head) > 1 && head[1] == 0:
		found = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	default:
		if found, err = namedEncoding(name); err != nil {
			return nil, err
		}
	}
	return found.NewDecoder().Reader(buffered), nil
}

func namedEncoding(name string) (encoding.Encoding, error) {
	if name == "" {
		return encoding.Nop, nil
	}
	named, err := htmlindex.Get(name)
	switch {
	case err != nil:
		return nil, fmt.Errorf("--encoding %q is unknown; names are like windows-1252 or shift_jis", name)
	case named == unicode.UTF8:
		return encoding.Nop, nil // its decoder would hide bad bytes
	}
	return named, nil
}

// lineEnds turns CRLF and a lone CR into LF. It also repeats the first error, which would otherwise be lost in
// a Peek.
type lineEnds struct {
	r       io.Reader
	afterCR bool
	err     error
}

func (l *lineEnds) Read(p []byte) (kept int, err error) {
	if l.err != nil {
		return 0, l.err
	}
	var n int
	n, l.err = l.r.Read(p)
	for _, b := range p[:n] {
		skip := b == '\n' && l.afterCR
		if l.afterCR = b == '\r'; l.afterCR {
			b = '\n'
		}
		if !skip {
			p[kept] = b
			kept++
		}
	}
	return kept, l.err
}
