package input

import (
	"io"
	"slices"
	"strings"
	"testing"
	"time"
)

// A sheet is a file with the options that it is read with, and the start of each record that it must give.
type sheet struct {
	text string
	opts Options
	want []string
}

var asCSV = Options{Name: "sheet.csv"}

func checkSheets(t *testing.T, sheets []sheet) {
	t.Helper()
	for _, s := range sheets {
		wantRecords(t, s.text, show(strings.NewReader(s.text), s.opts), s.want...)
	}
}

func TestTheHeaderIsFoundBelowTitlesAndNotes(t *testing.T) {
	t.Parallel()
	for _, above := range []string{
		"Stock list\n", "Stock list%%\n%%\n", "# Made: 2025-01-31\n# Shop: north\n", "# Made: May 4, 2025, at noon\n",
		"Stock, spring 2025\n\n", "The 5\" range\n", "Report%Stock\nShop%North\n\n", "Stock\nNorth\nSpring\nDraft\nBy Lin\n",
		"# one%two%three\n",
	} {
		for _, delimiter := range delimiters {
			for _, opts := range []Options{{}, asCSV, {Delimiter: string(delimiter)}} {
				var notices []string
				opts.Notify = func(notice string) { notices = append(notices, notice) }
				text := strings.ReplaceAll(above+"item%shelf%count\nbolt%A%4\nnut%B%9\n", "%", string(delimiter))
				var got []string
				for record := range Read(strings.NewReader(text), opts) {
					got = append(got, string(record.Value))
				}
				if !slices.Equal(got, []string{`{"item":"bolt","shelf":"A","count":4}`, `{"item":"nut","shelf":"B","count":9}`}) {
					t.Errorf("%q gave %q", text, show(strings.NewReader(text), opts))
				}
				if len(notices) != 1 || !strings.Contains(notices[0], "passed over") {
					t.Errorf("%q gave the notices %q", text, notices)
				}
			}
		}
	}
	checkSheets(t, []sheet{
		{"Stock list\nitem;shelf\nbolt;A", asCSV, []string{`3={"item":"bolt","shelf":"A"}`}},
		{"# Made: today\nitem\nbolt\nnut", asCSV, []string{`3={"item":"bolt"}`, `4={"item":"nut"}`}},
		{"shop,north\nitem,shelf\nbolt,A", Options{HeaderLine: 2}, []string{`3={"item":"bolt","shelf":"A"}`}},
		{"a,b\n1,2", Options{HeaderLine: 9}, []string{"2!cannot reach --header-line 9"}},
	})
}

func TestAHeaderIsNotTakenForATitle(t *testing.T) {
	t.Parallel()
	checkSheets(t, []sheet{
		{"#,item\n1,bolt", asCSV, []string{`2={"#":1,"item":"bolt"}`}},
		{"# x,y\n1,2\n3,4", asCSV, []string{`2={"# x":1,"y":2}`, "3="}},
		{"#hex,name\n#fff,white\n#000,black", asCSV, []string{`2={"#hex":"#fff","name":"white"}`, "3="}},
		{"tags\nred;green\nblue;black", asCSV, []string{`2={"tags":"red;green"}`, "3="}},
		{"item\n\nbolt\nnut", asCSV, []string{`3={"item":"bolt"}`, "4="}},
		{"item, shelf\nbolt, A", Options{Name: "sheet.txt"}, []string{`2={"item":"bolt","shelf":"A"}`}},
		{"land,2024,2025\nPeru,1,2", Options{}, []string{`2={"land":"Peru","2024":1,"2025":2}`}},
		{"land,2025-01-01\nPeru,1", Options{}, []string{`2={"land":"Peru","2025-01-01":1}`}},
		{"size (w,h);item\n2;bolt", Options{}, []string{`2={"size (w,h)":2,"item":"bolt"}`}},
		// These headers do not fit their rows, and no row takes their place.
		{"name\nDoe, Jane\nRoe, Rick", asCSV, []string{"2!cell 2 has no", "3!cell 2 has no"}},
		{"item,shelf\nbolt,A,x\nnut,B,y", asCSV, []string{"2!cell 3 has no", "3!cell 3 has no"}},
		{"item,shelf,note\nbolt,A\nnut,B", asCSV, []string{"2!the row ends", "3!the row ends"}},
	})
}

func TestLinesOfTextAreNotTakenForCSV(t *testing.T) {
	t.Parallel()
	for _, lines := range [][]string{
		{"https://maps.test/?at=1.5,2.5", "https://maps.test/?at=3.5,4.5"},
		{"https://maps.test/a,b", "https://maps.test/c,d"},
		{"https://maps.test/a", "https://maps.test/b"},
		{"/data/a,b.png", "/data/c,d.png"},
		{"a@mail.test;b@mail.test", "c@mail.test;d@mail.test"},
		{"Doe, Jane", "Roe, Rick"},
		{"Hello, how are you?", "Fine, thank you."},
		{"one,two", "three", "four"},
		{"bolt,4", "nut,9"},
		{"  indented\t", `say "hi"`},
	} {
		text := strings.Join(lines, "\r\n\r\n")
		got := show(strings.NewReader(text), Options{Name: "list.txt"})
		if len(got) != 1 || !strings.HasPrefix(got[0], "1!") || !strings.Contains(got[0], "--format lines") {
			t.Errorf("%q gave %q", text, got)
		}
		var want []string
		for _, line := range lines {
			want = append(want, quote(line))
		}
		if got := values(t, bom+text, TextLines); !slices.Equal(got, want) {
			t.Errorf("%q as lines gave %q", text, got)
		}
	}
	wantRecords(t, "JSON as lines", show(strings.NewReader("12\n\xe9\n[1]"), Options{Format: TextLines}), `1="12"`, "2!the text is not UTF-8", `3="[1]"`)
}

func TestAColumnHasOneTypeOrIsRefusedWhole(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		title, delimiter, cells string
		decimal                 Decimal
		want                    string // the values, or the start of the refusal
	}{
		{"v", ",", "80331 01067 20095", "", `"80331" "01067" "20095"`},
		{"v", ",", "Dune 1984 Emma", "", `"Dune" "1984" "Emma"`},
		{"v", ",", "4 −9.5", "", "4 -9.5"},
		{"v", ",", "$4 $9", "", `"$4" "$9"`},
		{"v", ",", "1.125 2 3.250e+01", "", "1.125 2 3.250e+01"},
		{"v", ",", "1.200 15.000", "", "1.200 15.000"},
		{"v", ",", `"1,234.5" 7`, "", "1234.5 7"},
		{"v", ",", "NA NA NA 4", "", `2!column "v": "NA" is text, but "4" in line 5 is a number`},
		{"v", ",", "4 9 many", "", `4!column "v": "many" is text`},
		{"v", ",", "true false 4", "", `4!column "v": "4" is a number`},
		{"v", ",", `4 "1,234"`, "", `3!column "v": "1,234" is ambiguous`},
		{"v", ",", `4 "1,234"`, Point, "4 1234"},
		{"v", "\t", "950 1.200", "", `3!column "v": "1.200" is ambiguous`},
		{"v", "\t", "2,5", Comma, "2.5"},
		{"v", ";", "870,25 15 1.234,5 1,125", "", "870.25 15 1234.5 1.125"},
		{"v", ";", "1.125 0.5", "", "1.125 0.5"},
		{"v", ";", "7 3.400", "", `3!column "v": "3.400" is ambiguous, as it may be 3.400 or 3400; give --decimal`},
		{"v", ";", "7 3,400", "", `3!column "v": "3,400" is ambiguous`},
		{"v", ";", "7 3.400 1.200.000 1\u00a0200,5", Comma, "7 3400 1200000 1200.5"},
		{"v", ";", "7 3.400", Point, "7 3.400"},
		{"v:number", ";", "2,5 3.400", "", `3!column "v": "3.400" is ambiguous`},
		{"v:number", ";", "3,400 1e5", "", "3.400 1e5"},
		{"v:string", ";", "7 3.400", "", `"7" "3.400"`},
	} {
		text := c.title + c.delimiter + "w\n" + strings.ReplaceAll(c.cells, " ", c.delimiter+"x\n") + c.delimiter + "x\n"
		var got []string
		for _, shown := range show(strings.NewReader(text), Options{Decimal: c.decimal}) {
			_, value, isValue := strings.Cut(strings.TrimSuffix(shown, `,"w":"x"}`), `={"v":`)
			if !isValue {
				value = shown
			}
			got = append(got, value)
		}
		refused := strings.Contains(c.want, "!")
		if all := strings.Join(got, " "); all != c.want && (!refused || len(got) != 1 || !strings.HasPrefix(all, c.want)) {
			t.Errorf("%q gave %q, want %s", text, got, c.want)
		}
	}
}

func TestARowOfTotalsIsNoTask(t *testing.T) {
	t.Parallel()
	checkSheets(t, []sheet{
		{"id;price;note\n1;0,1;x\n2;0,2;y\nTotal;0,3;", asCSV, []string{`2={"id":1,`, `3={"id":2,`}},
		{"firm,staff\nShell,4\nTotal,9", asCSV, []string{"2=", `3={"firm":"Total","staff":9}`}},
		{"firm,staff,land\nShell,4,UK\nTotal,4,France", asCSV, []string{"2=", `3={"firm":"Total"`}},
	})
}

func TestWhatIsPastedAboveTheDataIsNamed(t *testing.T) {
	t.Parallel()
	checkSheets(t, []sheet{
		{"```csv\nitem\nbolt\n```", asCSV, []string{"1!the text is inside a Markdown fence"}},
		{"// pairs\n\n[a,b]\n[c,d]", Options{}, []string{"1!JSON cannot have comments"}},
		{"```", Options{Format: TextLines}, []string{"1=\"```\""}},
	})
}

func TestAHeaderMaySpellFieldsAsWords(t *testing.T) {
	t.Parallel()
	opts := Options{Fields: map[string]Kind{"id": String}}
	checkSheets(t, []sheet{{"ID,Max Attempts,Key:string\n7,2,3", opts, []string{`2={"id":"7","max_attempts":2,"key":"3"}`}}})
}

func TestACellBeyondTheLookAheadCannotChangeItsColumn(t *testing.T) {
	t.Parallel()
	got := show(strings.NewReader("v,w\n"+strings.Repeat("80331,\n", maxSampleRows)+"01067,\n20095,4\n"), Options{})
	wantRecords(t, "the end", got[maxSampleRows-1:], `10001={"v":80331,"w":null}`, `10002!column "v": "01067" is text`, `10003={"v":20095,"w":4}`)
}

func TestASlowPipeFlows(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		format        Format
		first, second string
		want          []string
	}{
		{"", "Stock list\nitem;count\nbolt;4\nnu", "t;9\n", []string{`{"item":"bolt","count":4}`, `{"item":"nut","count":9}`}},
		{CSV, "item\nbolt\n", "nut\n", []string{`{"item":"bolt"}`, `{"item":"nut"}`}},
		{TextLines, "bolt\n", "nut\n", []string{`"bolt"`, `"nut"`}},
	} {
		r, w := io.Pipe()
		gotFirst := make(chan struct{})
		go func() {
			for line := range strings.Lines(c.first) {
				_, _ = io.WriteString(w, line)
				time.Sleep(5 * time.Millisecond) // makes the pipe slow; nothing waits for this
			}
			select {
			case <-gotFirst:
				_, _ = io.WriteString(w, c.second)
			case <-time.After(30 * time.Second): // the reader holds the first record back
			}
			_ = w.Close()
		}()
		var got []string
		for record := range Read(r, Options{Format: c.format, Patience: time.Millisecond}) {
			if got = append(got, string(record.Value)); len(got) == 1 {
				close(gotFirst)
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%q gave %q, want %q", c.first, got, c.want)
		}
	}
}
