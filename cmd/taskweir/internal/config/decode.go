package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// A value is what a file or a variable gives to one flag. Numbers are not decoded, because only the
// flag knows whether 3.10 is a number or a version.
type value struct {
	// uses has one element for each use of the flag. A null has none.
	uses []use
	// several says that the value is a list or a map.
	several bool
	// err is reported only if the command has the flag.
	err error
}

// A use is one scalar as it was typed, with its key if it is in a map.
type use struct{ key, text string }

var errNested = errors.New("may hold only text, numbers, true and false, and no null")

// decoders has the decoder for each ending of a file's name. Their errors quote no value, which may be a secret.
var decoders = map[string]func([]byte) (map[string]value, error){
	".yaml": decodeYAML, ".yml": decodeYAML, ".json": decodeJSON, ".toml": decodeTOML,
}

// toUTF8 undoes what editors and shells do to a text file: UTF-16 and UTF-32, byte-order marks, and the line ends of other systems.
func toUTF8(data []byte) ([]byte, error) {
	data, err := detectEncoding(data).NewDecoder().Bytes(data)
	if err != nil {
		return nil, err
	}
	data = bytes.TrimRight(bytes.TrimLeft(data, "\ufeff"), "\x1a")
	data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
	data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	for i, line := range bytes.Split(data, []byte("\n")) {
		if !utf8.Valid(line) {
			return nil, fmt.Errorf("line %d is not UTF-8: save the file as UTF-8", i+1)
		}
	}
	return data, nil
}

// detectEncoding looks for a byte-order mark, or else for the zero bytes of a first character in ASCII.
func detectEncoding(data []byte) encoding.Encoding {
	has := func(at int, part string) bool { return len(data) > at && bytes.HasPrefix(data[at:], []byte(part)) }
	switch {
	case has(0, "\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case has(2, "\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case has(0, "\xfe\xff"), has(0, "\x00"):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case has(0, "\xff\xfe"), has(1, "\x00"):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return encoding.Nop
}

// slips are hard to see in an editor, or are allowed in other formats. The parsers' errors do not name them.
var slips = []struct {
	pattern *regexp.Regexp
	what    string
}{
	{regexp.MustCompile("(?m)^```"), "a Markdown fence"},
	{regexp.MustCompile(`[\x{a0}\x{202f}]`), "a no-break space"},
	{regexp.MustCompile(`[“”‘’]`), "curly quotes"},
	{regexp.MustCompile(`(?m)(^|[ \t])/[/*]`), "a comment with a slash, which no config file can have"},
	{regexp.MustCompile(`,\s*}`), "a comma before a closing brace"},
	{regexp.MustCompile(`(?m)^ *\t`), "a tab as indentation, which YAML forbids"},
}

// withLikelyCause adds the first kind of slip that a file has to its syntax error.
func withLikelyCause(err error, data []byte) error {
	for _, slip := range slips {
		if at := slip.pattern.FindIndex(data); at != nil {
			return fmt.Errorf("%w (line %d has %s)", err, lineAt(data, at[0]), slip.what)
		}
	}
	return err
}

func lineAt(data []byte, offset int) int {
	return 1 + bytes.Count(data[:min(offset, len(data))], []byte("\n"))
}

func decodeJSON(data []byte) (map[string]value, error) {
	if len(bytes.TrimSpace(data)) == 0 {
		return nil, nil
	}
	var members map[string]json.RawMessage
	err := json.Unmarshal(data, &members)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return nil, fmt.Errorf("line %d: not valid JSON: %w", lineAt(data, max(0, int(syntax.Offset)-1)), err)
	} else if err != nil {
		return nil, errors.New("it must be one JSON object")
	}
	settings := map[string]value{}
	for key, member := range members {
		settings[key] = jsonValue(member)
	}
	return settings, nil
}

// jsonValue takes valid JSON without blanks before it.
func jsonValue(raw json.RawMessage) (v value) {
	add := func(key string, scalar json.RawMessage) {
		text := string(scalar)
		switch scalar[0] {
		case '[', '{', 'n':
			v.err = errNested
		case '"':
			_ = json.Unmarshal(scalar, &text)
		}
		v.uses = append(v.uses, use{key, text})
	}
	switch raw[0] {
	case 'n':
	case '[':
		var elements []json.RawMessage
		v.several, v.err = true, json.Unmarshal(raw, &elements)
		for _, element := range elements {
			add("", element)
		}
	case '{':
		var members map[string]json.RawMessage
		v.several, v.err = true, json.Unmarshal(raw, &members)
		for _, key := range slices.Sorted(maps.Keys(members)) {
			add(key, members[key])
		}
	default:
		add("", raw)
	}
	return v
}
