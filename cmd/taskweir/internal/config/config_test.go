package config_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/taskweir/taskweir/cmd/taskweir/internal/config"
)

// An input is what a user gives. In file, the first line is the file's name.
type input struct {
	args []string
	env  map[string]string
	file string
}

// apply returns the flags that were set, as "name=value" with " " between them.
func (in input) apply(t *testing.T) (string, error) {
	t.Helper()
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	path := ""
	if name, text, ok := strings.Cut(in.file, "\n"); ok {
		path = filepath.Join(t.TempDir(), name)
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	flags.String("config", path, "")
	flags.String("http", "default", "")
	flags.Bool("demo", false, "")
	flags.StringArray("exec", nil, "")
	flags.StringSlice("limit", nil, "`TYPE=N`")
	flags.StringSlice("label", nil, "")
	flags.String("password", "", "")
	flags.String("level", "info", "")
	flags.Time("run-at", time.Time{}, []string{time.RFC3339}, "")
	flags.Var(config.Count(new(int), 1), "max-batch", "")
	flags.Var(config.Duration(new(time.Duration), time.Second), "lease", "")
	flags.Var(config.Size(new(int64), 1), "size", "")
	known := []string{"of-another-command"}
	flags.VisitAll(func(flag *pflag.Flag) { known = append(known, flag.Name) })
	if err := flags.Parse(in.args); err != nil {
		t.Fatal(err)
	}

	err := config.Apply(flags, known, func(name string) (string, bool) {
		value, ok := in.env[name]
		return value, ok
	})
	var set []string
	flags.Visit(func(flag *pflag.Flag) {
		value := flag.Value.String()
		if list, ok := flag.Value.(pflag.SliceValue); ok {
			value = strings.Join(list.GetSlice(), "|")
		}
		set = append(set, flag.Name+"="+value)
	})
	return strings.Join(set, " "), err
}

type env = map[string]string

func TestApply(t *testing.T) {
	t.Parallel()
	const typed = "demo=true limit=email.Send=2|email.send=3 max-batch=1000000"
	for name, c := range map[string]struct {
		input
		want string
	}{
		"flag, variable, file": {input{
			args: []string{"--http=flag"},
			env:  env{"TASKWEIR_HTTP": "variable", "TASKWEIR_MAX_BATCH": "2"},
			file: "c.yaml\n{http: file, max-batch: 3, lease: 24h}",
		}, "http=flag lease=24h max-batch=2"},
		"YAML":                  {input{file: "c.yml\ndemo: true\nmax-batch: 1000000\nlimit: {email.Send: 2, email.send: 3}"}, typed},
		"JSON after a BOM":      {input{file: "c.json\n\ufeff" + `{"demo": true, "max-batch": 1000000, "limit": {"email.Send": 2, "email.send": 3}}`}, typed},
		"TOML":                  {input{file: "c.toml\ndemo = true\nmax-batch = 1_000_000\nlimit = {'email.Send' = 2, 'email.send' = 3}"}, typed},
		"list":                  {input{file: "c.yaml\nexec: ['a.B=cut -d, -f1,2', b=cat]"}, "exec=a.B=cut -d, -f1,2|b=cat"},
		"lists do not merge":    {input{args: []string{"--exec=a=1"}, file: "c.yaml\nexec: [b=2]"}, "exec=a=1"},
		"time":                  {input{file: "c.yaml\nrun-at: 2030-01-02T15:04:05Z"}, "run-at=2030-01-02T15:04:05Z"},
		"size":                  {input{file: "c.yaml\nsize: 1.5GiB"}, "size=1.5GiB"},
		"empty file":            {input{file: "c.yaml\n"}, ""},
		"null and foreign keys": {input{file: "c.yaml\nhttp:\nof-another-command: 1"}, ""},
		"command with commas":   {input{env: env{"TASKWEIR_EXEC": "a=cut -d, -f1,2"}}, "exec=a=cut -d, -f1,2"},
		"JSON in variables":     {input{env: env{"TASKWEIR_EXEC": `["a=x,y", "b=z"]`, "TASKWEIR_LIMIT": `{"A.b": 1}`}}, "exec=a=x,y|b=z limit=A.b=1"},
		"empty variables":       {input{env: env{"TASKWEIR_HTTP": "", "TASKWEIR_LEASE": "", "TASKWEIR_EXEC": ""}}, "http="},
		"empty is the default":  {input{env: env{"TASKWEIR_LEVEL": "", "TASKWEIR_PASSWORD": ""}, file: "c.yaml\npassword: a"}, ""},
		"empty leaves the file": {input{env: env{"TASKWEIR_LEVEL": ""}, file: "c.yaml\nlevel: warn"}, "level=warn"},
		"YAML as typed":         {input{file: "c.yaml\npassword: 012345\nlabel: {python: 3.10, 007: 1e3, day: 2030-01-02}"}, "label=007=1e3|day=2030-01-02|python=3.10 password=012345"},
		"TOML as typed":         {input{file: "c.toml\npassword = 1_000\n[label]\npython = 3.10\na.b = 0x1F"}, "label=python=3.10|a.b=0x1F password=1_000"},
		"JSON as typed":         {input{file: "c.json\n" + `{"password": 12345678901234567890, "label": {"python": 3.10}}`}, "label=python=3.10 password=12345678901234567890"},
		"commas in a map":       {input{file: "c.yaml\nlabel: {a: 'x,b=\"y\"'}"}, `label=a=x,b="y"`},
		"other spellings":       {input{file: "c.yaml\n{demo: yes, max-batch: 010, limit: {a: 1e+06}, lease: 2 days}"}, "demo=true lease=48h limit=a=1000000 max-batch=10"},
		"switches in a map":     {input{file: "c.yaml\npassword: True\nlabel: {gpu: True}"}, "label=gpu=true password=True"},
		"TOML time":             {input{file: "c.toml\nrun-at = 2030-01-02 15:04:05Z"}, "run-at=2030-01-02T15:04:05Z"},
		"merged maps":           {input{file: "c.yaml\n---\nlimit: &l {a: 1}\nlabel: {<<: *l, b: 2}\n---\n"}, "label=a=1|b=2 limit=a=1"},
		"empty list wins":       {input{env: env{"TASKWEIR_EXEC": "[]"}, file: "c.yaml\nexec: [b=2]"}, ""},
		"maps do not merge":     {input{env: env{"TASKWEIR_LIMIT": `{"a.B": 1}`}, file: "c.yaml\nlimit: {c.D: 2}"}, "limit=a.B=1"},
		"hidden faults":         {input{args: []string{"--demo"}, env: env{"TASKWEIR_DEMO": "maybe", "TASKWEIR_LEASE": "1h"}, file: "c.YAML\nlease: 30"}, "demo=true lease=1h"},
		"file named twice":      {input{args: []string{"--config="}, env: env{"TASKWEIR_CONFIG": "missing.yaml"}}, "config="},
		"foreign variables":     {input{env: env{"TASKWEIR_PORT": "tcp://10.0.0.1:80"}}, ""},
	} {
		if got, err := c.apply(t); err != nil || got != c.want {
			t.Errorf("%s: got %q, %v; want %q", name, got, err, c.want)
		}
	}
}

func TestEveryFormatLoadsInEveryUnicodeEncoding(t *testing.T) {
	t.Parallel()
	for name, text := range map[string]string{"c.yaml": "password: é\r\n", "c.json": `{"password": "é"}`, "c.toml": "# a\rpassword = 'é'\r\n"} {
		for _, saved := range []encoding.Encoding{
			unicode.UTF8, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
			utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM),
		} {
			for _, mark := range []string{"", "\ufeff"} {
				encoded, _ := saved.NewEncoder().String(mark + text)
				if got, err := (input{file: name + "\n" + encoded}).apply(t); err != nil || got != "password=é" {
					t.Errorf("%s in %v with the mark %q: got %q, %v", name, saved, mark, got, err)
				}
			}
		}
	}
}

func TestApplyNamesTheFault(t *testing.T) {
	t.Parallel()
	for want, in := range map[string]input{
		`unknown key "max_bach": did you mean "max-batch"?`: {file: "c.yaml\nmax_bach: 1"},
		`unknown key "HTTP": did you mean "http"?`:          {file: "c.yaml\nHTTP: a\nhttp: b"},
		`unknown key "limit.a"`:                             {file: "c.yaml\nlimit.a: 1"},
		`"zzzzzz"` + "\n" + `key "lease"`:                   {file: "c.yaml\nlease: 30\nzzzzzz: 1"},
		`unknown key "zzzzzz"`:                              {file: "c.toml\n[zzzzzz]\na = 1"},
		`key "config": a config file cannot name another`:   {file: "c.yaml\nconfig: d.yaml"},
		`key "http": takes one value`:                       {file: "c.yaml\nhttp: [a, b]"},
		`key "exec": may hold only text`:                    {file: "c.yaml\nexec: {a: {b: c}}"},
		`put a value that starts with "!" in quotes`:        {file: "c.yaml\nhttp: !secret"},
		`put a value that starts with "&" in quotes`:        {file: "c.yaml\nhttp: &secret"},
		`line 2 has a no-break space`:                       {file: "c.toml\n\ndemo\u00a0= true"},
		`line 2 has a tab as indentation`:                   {file: "c.yaml\nlabel:\n\ta: b"},
		`line 1 has a comma before`:                         {file: "c.json\n{\"demo\": true,\n}"},
		`it has a second document`:                          {file: "c.yaml\nhttp: a\n---\ndemo: true"},
		`invalid argument "1.000"`:                          {file: "c.yaml\nmax-batch: 1.000"},
		`line 2 is not UTF-8`:                               {file: "c.json\n{\n\"http\": \"\xe9\"}"},
		`line 2: not valid JSON`:                            {file: "c.json\n{\nhttp: 1}"},
		`in which text needs quotes`:                        {file: "c.toml\npassword = 012345"},
		`line 2: not valid TOML`:                            {file: "c.toml\ndemo = true\nlease = 30s"},
		`key "limit.a" is given twice`:                      {file: "c.toml\n[limit]\na = 1\na = 2"},
		`must be a duration above zero`:                     {file: "c.yaml\nlease: 30"},
		`must be a whole number above zero`:                 {file: "c.yaml\nmax-batch: 0"},
		`must be a size above zero`:                         {file: "c.yaml\nsize: 9EiB"},
		`c.yaml: yaml: line`:                                {file: "c.yaml\na: b\n  c: d"},
		`c.ini: the name must end in`:                       {file: "c.ini\n"},
		`more than 1048576 bytes`:                           {file: "c.yaml\n" + strings.Repeat("#", 1<<20+1)},
		`config file missing.yaml: no such file`:            {env: env{"TASKWEIR_CONFIG": "missing.yaml"}},
		`TASKWEIR_DEMO: invalid argument "maybe"`:           {env: env{"TASKWEIR_DEMO": "maybe"}},
		`TASKWEIR_EXEC: starts like a JSON array`:           {env: env{"TASKWEIR_EXEC": `["a=b"] c`}},
	} {
		if _, err := in.apply(t); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestPairs(t *testing.T) {
	t.Parallel()
	text := func(s string) (string, error) { return s, nil }
	if got, err := config.Pairs([]string{"a.B=x=1,y"}, "K=V", text); err != nil || len(got) != 1 || got["a.B"] != "x=1,y" {
		t.Errorf("got %v, %v", got, err)
	}
	for _, bad := range [][]string{{"a"}, {"a= "}, {"=b"}, {"a=1", "a=2"}} {
		if got, err := config.Pairs(bad, "K=V", text); err == nil {
			t.Errorf("%q gave %v", bad, got)
		}
	}
}
