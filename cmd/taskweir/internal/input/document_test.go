package input

import (
	"strings"
	"testing"
)

func TestASubmissionKeepsItsValues(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"\ufeff{\r\n\t\"args\": [9007199254740993, 1.10]\r\n}\r\n":  `{"args":[9007199254740993,1.10]}`,
		"\xff\xfei\x00d\x00:\x00 \x00\xe9\x00\r\x00\n\x00":          `{"id":"é"}`,
		"args: [123456789012345678901234567890, 0x10, 1_000, 1.10]": `{"args":[123456789012345678901234567890,16,1000,1.10]}`,
		"args: [no, True, ~, '1', 2020-01-02, {}, [], 'a,']":        `{"args":["no",true,null,"1","2020-01-02",{},[],"a,"]}`,
		"graph: [{name: 007, needs: [1.10], args: {name: 7}}]":      `{"graph":[{"name":"007","needs":["1.10"],"args":{"name":7}}]}`,
		"graph: [&a {name: a, type: t}, {<<: *a, name: b}]\n---\n":  `{"graph":[{"name":"a","type":"t"},{"name":"b","type":"t"}]}`,
	} {
		if got, err := ReadSubmission(strings.NewReader(text), "-", ""); err != nil || string(got) != want {
			t.Errorf("%q gave %s and %v, want %s", text, got, err, want)
		}
	}
}

func TestABadSubmissionNamesItsLine(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ name, text, want string }{
		{"g.json", "{\n\"id\": 1,\n}", "not valid JSON"},
		{"g.json", "{\n\n\"id\" 1}", "line 3: not valid JSON"},
		{"g.yaml", " \n", "empty"},
		{"g.yaml", "```yaml\nid: a\n```", "Markdown fence"},
		{"g.yaml", "graph:\n\t- name: a", "line 2 is indented with a tab"},
		{"g.yaml", "id:\u00a0a\nkey: b", "line 1 has a no-break space"},
		{"g.yaml", "# nothing", "only comments"},
		{"g.yaml", "id: a\nkey: \xe9", "line 2: the text is not UTF-8"},
		{"g.yaml", "id: a\nid: b", `line 2: "id" is given twice`},
		{"g.yaml", "id: a\n---\nid: b", "line 2: a second document"},
		{"g.yaml", "id: a\nargs: 0123", "line 2: 0123 is no number"},
		{"g.yaml", "args: .inf", "line 1: .inf is no number"},
		{"g.yaml", "args: !include x", "line 1: the tag !include"},
		{"g.yaml", "args: &a [*a]", "line 1: with its aliases"},
		{"g.yaml", "args: &a {<<: *a}", "line 1: with its aliases"},
	} {
		if _, err := ReadSubmission(strings.NewReader(c.text), c.name, ""); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q gave %v, want %q", c.text, err, c.want)
		}
	}
}
