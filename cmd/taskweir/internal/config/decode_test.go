package config

import (
	"testing"
	"unicode/utf8"
)

func FuzzDecoders(f *testing.F) {
	for _, seed := range []string{
		"a: &x {b: 3.10}\nc: *x\nd: {<<: *x}", "a: &x [*x]", `{"a": [1, null], "b": {"c": "d"}}`, "a = 012\n[b]\nc.d = {e = [1]}", "a = ", "\xff\xfea\x00",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		text, err := toUTF8(data)
		if err != nil {
			return
		}
		if !utf8.Valid(text) {
			t.Fatalf("%q became %q", data, text)
		}
		for format, decode := range decoders {
			settings, _ := decode(text)
			for key, v := range settings {
				if len(v.uses) > 1 && !v.several {
					t.Errorf("%s: the scalar %q has the uses %q", format, key, v.uses)
				}
			}
		}
	})
}
