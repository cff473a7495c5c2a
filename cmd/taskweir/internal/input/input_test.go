package input

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// show gives "line=value" or "line!error" for each record.
func show(r io.Reader, opts Options) (shown []string) {
	for record := range Read(r, opts) {
		if record.Err != nil {
			shown = append(shown, fmt.Sprintf("%d!%v", record.Line, record.Err))
		} else {
			shown = append(shown, fmt.Sprintf("%d=%s", record.Line, record.Value))
		}
	}
	return shown
}

func wantRecords(t *testing.T, name string, got []string, prefixes ...string) {
	t.Helper()
	ok := len(got) == len(prefixes)
	for i := 0; ok && i < len(got); i++ {
		ok = strings.HasPrefix(got[i], prefixes[i])
	}
	if !ok {
		t.Errorf("%.60q gave %.200q, want %q", name, got, prefixes)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	t.Parallel()
	const one, two = `{"n":1,"s":"é"}`, `{"n":9007199254740993,"s":"b"}`
	for _, clean := range []string{
		"\n" + one + "\n \n" + two, "[\n" + one + ",\n\n" + two + "]\n",
		"n,s\n1,é\n,\n9007199254740993,b\n", "n;s;\n1; é;\n\n9007199254740993;\"b\";\n", "n\ts\n1\té\n\n9007199254740993\tb",
	} {
		for _, enc := range []encoding.Encoding{
			unicode.UTF8, unicode.UTF8BOM, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
			unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
			unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		} {
			for _, end := range []string{"\n", "\r\n", "\r"} {
				saved, err := enc.NewEncoder().String(strings.ReplaceAll(clean, "\n", end))
				if err != nil {
					t.Fatal(err)
				}
				wantRecords(t, saved, show(iotest.OneByteReader(strings.NewReader(saved)), Options{}), "2="+one, "4="+two)
			}
		}
	}
}

func TestRecordsAndTheirFaults(t *testing.T) {
	t.Parallel()
	long := strings.Repeat("x", 9*maxLineBytes)
	for text, want := range map[string][]string{
		"":                                nil,
		"[]":                              nil,
		"[1,2]\n\n":                       {"1=1", "1=2"},
		"[1,2]\n\n[3]":                    {"1=[1,2]", "3=[3]"},
		"1\n{oops\n\"\xe9\"\n2":           {"1=1", "2!not valid JSON", "3!the text is not UTF-8", "4=2"},
		"1\n" + long + "\n2":              {"1=1", "2!the record has more", "3=2"},
		"[1,\n\"" + long + "\",2]":        {"1=1", "2!the record has more"},
		"a,b\n1," + long:                  {"2!the record has more"},
		"{\n\"a\": [\n1\n]}":              {"1!a value goes on"},
		"[1,\n2,\n\nx]":                   {"1=1", "2=2", "4!not valid JSON"},
		"[1,\n2":                          {"1=1", "2=2", "2!not valid JSON"},
		"[1,\n2]\n3":                      {"1=1", "2=2", "3!text follows"},
		"name\nAda":                       {"1!this is not JSON"},
		"a,b;c\n":                         {"1!the header has both"},
		"a,a\n":                           {"1!the header has the column"},
		"1,2\n3,4":                        {`1!this is not JSON, and no header of CSV either, as "1"`},
		"sep=;\na,b;c\n1;2":               {`3={"a,b":1,"c":2}`},
		"a,b\nx\nx,true,3\na,b\n007,TRUE": {"2!the row ends", "3!cell 3 has no", "4!the row repeats", `5={"a":"007","b":true}`},
		"a,b\n\"x\ny\",\n\"z,1\n2,3":      {`2={"a":"x\ny","b":null}`, "4!extraneous or missing"},
		"a\tb\n1,5\t2":                    {`2!column "a": "1,5" is ambiguous`},
		"a:number;b:string\n1,5;2\nx;2":   {`2={"a":1.5,"b":"2"}`, `3!column "a": "x" is not`},
		"a:json,b\n[1],2\n[,2":            {`2={"a":[1],"b":2}`, `3!column "a": not valid JSON`},
		"a,b\n1.5E+00,x\n01234,y":         {`3!column "a": "01234" is text`},
		"PK\x03\x04":                      {"1!this is a workbook"},
	} {
		wantRecords(t, text, show(strings.NewReader(text), Options{}), want...)
	}
}

func TestOptionsSettleWhatAFileLeavesOpen(t *testing.T) {
	t.Parallel()
	wantRecords(t, "format", show(strings.NewReader("[1,2]"), Options{Format: JSONLines}), "1=[1,2]")
	wantRecords(t, "misnamed", show(strings.NewReader("[\n1]"), Options{Format: JSONLines}), "2=1")
	wantRecords(t, "encoding", show(strings.NewReader("\"\xe9\""), Options{Encoding: "latin1"}), `1="é"`)
	wantRecords(t, "delimiter", show(strings.NewReader("a,b;c\n1;2"), Options{Delimiter: ";"}), `2={"a,b":1,"c":2}`)
}

func TestAFailedReadIsNoEndOfFile(t *testing.T) {
	t.Parallel()
	for _, text := range []string{"", "1\n", "[1,", "a,b\n1,2\n"} {
		got := show(io.MultiReader(strings.NewReader(text), iotest.ErrReader(errors.New("disk fault"))), Options{})
		if len(got) == 0 || !strings.Contains(got[len(got)-1], "disk fault") {
			t.Errorf("%q gave %q", text, got)
		}
	}
}
