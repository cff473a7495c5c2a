package input

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"
)

// FuzzFile checks that any file gives only JSON and errors, in the order of its
// lines, and the same ones however its bytes arrive.
func FuzzFile(f *testing.F) {
	formats := []Format{"", JSONLines, Array, CSV, TextLines}
	for _, seed := range []string{
		"{\"a\":1}\r\n\r\n{oops\r\"\xe9\"\n2\x1a", "\ufeff[\n1,\n{\"a\":\n[]}\n]x", "\xff\xfe1\x00\n\x002\x00", "\x00\x00\xfe\xff\x00\x00\x001",
		"sep=;\na:number;b:json;c\n1,5;[1];TRUE\n;\"{\n}\";x", "a\tb\t\n1E+05\t007\n\"x\"y\t2", "PK\x03\x04",
		"# Made: today\nStock list;;\n;;\na;b;c\n1.234,5;007;n/a\n−2;12;\nTotal;;", "https://a.test/?b=1,2\nDoe, Jane\n```",
	} {
		for format := range formats {
			f.Add(seed, uint8(format))
		}
	}
	f.Fuzz(func(t *testing.T, text string, format uint8) {
		opts := Options{Format: formats[int(format)%len(formats)]}
		line := 1
		for record := range Read(strings.NewReader(text), opts) {
			if record.Line < line || record.Line > len(text)+1 || record.Err == nil && (!json.Valid(record.Value) || !utf8.Valid(record.Value)) {
				t.Fatalf("%q gave %q, %v at line %d, after line %d", text, record.Value, record.Err, record.Line, line)
			}
			line = record.Line
		}
		whole, trickled := show(strings.NewReader(text), opts), show(iotest.OneByteReader(strings.NewReader(text)), opts)
		if !slices.Equal(whole, trickled) {
			t.Fatalf("%q gave %q at once, and %q byte by byte", text, whole, trickled)
		}
	})
}

// values returns the records of a file that must have no fault, without white space.
func values(t *testing.T, text string, format Format) (all []string) {
	for record := range Read(strings.NewReader(text), Options{Format: format}) {
		if record.Err != nil {
			t.Fatalf("%q has at line %d: %v", text, record.Line, record.Err)
		}
		all = append(all, compact(t, record.Value))
	}
	return all
}

func compact(t *testing.T, value []byte) string {
	var text bytes.Buffer
	if err := json.Compact(&text, value); err != nil {
		t.Fatalf("%q: %v", value, err)
	}
	return text.String()
}

// FuzzJSON checks that an array, and its values on a line each, give the values
// that encoding/json finds in it.
func FuzzJSON(f *testing.F) {
	for _, seed := range []string{"[]", " \r\n[ 9007199254740993,\r{\"a\": 1, \"a\": [\n]}, null ]\n", "[[],\"\\ud800\u2028\ufeff\",1e400]"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var array []json.RawMessage
		if json.Unmarshal([]byte(text), &array) != nil || array == nil || !utf8.ValidString(text) {
			return
		}
		var want []string
		for _, value := range array {
			want = append(want, compact(t, value))
		}
		for format, file := range map[Format]string{"": text, Array: text, JSONLines: strings.Join(want, "\n")} {
			if got := values(t, file, format); !slices.Equal(got, want) {
				t.Fatalf("%q as %q gave %q, want %q", file, format, got, want)
			}
		}
	})
}

// FuzzCSV checks that text comes out of string columns as encoding/csv wrote it.
func FuzzCSV(f *testing.F) {
	for delimiter := range len(delimiters) {
		f.Add(" a,\"b\";\n|\t", "", uint8(delimiter))
		f.Add("007", "\ufeff\x00é", uint8(delimiter))
	}
	f.Fuzz(func(t *testing.T, a, b string, delimiter uint8) {
		if !utf8.ValidString(a) || !utf8.ValidString(b) {
			return
		}
		var file strings.Builder
		rows := csv.NewWriter(&file)
		rows.Comma = rune(delimiters[int(delimiter)%len(delimiters)])
		if err := rows.WriteAll([][]string{{"a:string", "n", "b:string"}, {a, "x", b}}); err != nil {
			t.Fatal(err)
		}
		lineEnds := strings.NewReplacer("\r\n", "\n", "\r", "\n")
		want := map[string]string{"a": lineEnds.Replace(a), "n": "x", "b": lineEnds.Replace(b)}
		var got map[string]string
		if all := values(t, file.String(), ""); len(all) != 1 || json.Unmarshal([]byte(all[0]), &got) != nil || !maps.Equal(got, want) {
			t.Fatalf("%q gave %q, want %q", file.String(), all, want)
		}
	})
}
