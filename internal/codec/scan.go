package codec

import (
	"bytes"
	"encoding/json"
	"time"
	"unicode/utf8"
)

// A scanner reads JSON that is laid out exactly as append.go writes it. It gives
// up at anything else, and leaves that to the library.
type scanner struct {
	rest   []byte
	failed bool
}

func (s *scanner) fail() { s.rest, s.failed = nil, true }

// skip consumes literal if it comes next.
func (s *scanner) skip(literal string) bool {
	if len(s.rest) < len(literal) || string(s.rest[:len(literal)]) != literal {
		return false
	}
	s.rest = s.rest[len(literal):]
	return true
}

func (s *scanner) expect(literal string) {
	if !s.skip(literal) {
		s.fail()
	}
}

// plain reads a string without escapes.
func (s *scanner) plain() []byte {
	s.expect(`"`)
	for i, c := range s.rest {
		if c == '"' && utf8.Valid(s.rest[:i]) {
			text := s.rest[:i]
			s.rest = s.rest[i+1:]
			return text
		} else if c < ' ' || c == '\\' || c == '"' {
			break
		}
	}
	s.fail()
	return nil
}

// text reads a string field, if it comes next. Neighbours in a list mostly agree,
// so if the string equals the parameter like, it returns that and saves a copy.
func (s *scanner) text(start, like string) string {
	if !s.skip(start) {
		return ""
	}
	if text := s.plain(); string(text) != like {
		return string(text)
	}
	return like
}

func (s *scanner) time(start string) (t time.Time) {
	if s.skip(start) && t.UnmarshalText(s.plain()) != nil {
		s.fail()
	}
	return t
}

// number reads a field with a whole number that is not negative, if it comes next.
func (s *scanner) number(start string) (n int64) {
	if !s.skip(start) {
		return 0
	}
	digits := 0
	for ; digits < len(s.rest) && s.rest[digits]-'0' <= 9; digits++ {
		n = 10*n + int64(s.rest[digits]-'0')
	}
	if digits == 0 || digits > 18 || digits > 1 && s.rest[0] == '0' {
		s.fail()
		return 0
	}
	s.rest = s.rest[digits:]
	return n
}

// raw reads a field with any value, if it comes next. It finds where a valid
// value ends, and does not check that it is one.
func (s *scanner) raw(start string) json.RawMessage {
	if !s.skip(start) {
		return nil
	}
	for i, depth := 0, 0; i < len(s.rest); i++ {
		switch c := s.rest[i]; {
		case c == '"':
			i = stringEnd(s.rest, i)
		case c == '{' || c == '[':
			depth++
		case depth > 0 && (c == '}' || c == ']'):
			depth--
		case depth == 0 && (c == '}' || c == ','):
			value := bytes.Clone(bytes.Trim(s.rest[:i], " \t\r\n"))
			if s.rest = s.rest[i:]; len(value) == 0 {
				s.fail()
			}
			return value
		}
	}
	s.fail()
	return nil
}

// stringEnd returns the place of the quote that closes the one at open, or the
// length of text.
func stringEnd(text []byte, open int) int {
	for at := open; ; {
		next := bytes.IndexByte(text[at+1:], '"')
		if next < 0 {
			return len(text)
		}
		at += 1 + next
		if backslashes := at - len(bytes.TrimRight(text[:at], `\`)); backslashes%2 == 0 {
			return at
		}
	}
}

// scanList reads an array of one or more items. Each is given the one before it.
func scanList[Item any](s *scanner, scanItem func(s *scanner, before *Item) Item) (list []Item) {
	s.expect("[")
	size := len(s.rest)
	for before := new(Item); !s.failed; before = &list[len(list)-1] {
		item := scanItem(s, before)
		if list == nil {
			list = make([]Item, 0, 1+min(len(s.rest)/max(size-len(s.rest), 1), 1024))
		}
		if list = append(list, item); !s.skip(",") {
			break
		}
	}
	s.expect("]")
	return list
}
