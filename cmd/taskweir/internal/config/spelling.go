package config

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"
)

// argument writes one use of flag as the command line takes it. Text stays as it was typed. Only for a flag that takes
// a number, a switch or a time does it translate the other spellings that files have, such as 1e+06 and yes.
func argument(flag *pflag.Flag, u use) string {
	placeholder, _ := pflag.UnquoteUsage(flag)
	text := u.text
	switch kind := flag.Value.Type(); {
	case kind == "int", kind == "uint", kind == "size", u.key != "" && strings.HasSuffix(placeholder, "=N"):
		text = spellNumber(text)
	case kind == "bool":
		text = spellSwitch(text)
	case kind == "time":
		text = spellTime(text)
	}
	switch {
	case u.key == "":
		return text
	case flag.Value.Type() == "stringSlice": // it reads CSV, and must not split the member of a map
		return `"` + strings.ReplaceAll(u.key+"="+text, `"`, `""`) + `"`
	}
	return u.key + "=" + text
}

// thousands matches a number such as 1.000, which is one or a thousand.
var thousands = regexp.MustCompile(`^[1-9][0-9]{0,2}\.000$`)

// spellNumber reads 010 as ten, not as octal.
func spellNumber(text string) string {
	digits := strings.ReplaceAll(text, "_", "")
	for _, base := range []int{10, 0} {
		if n, err := strconv.ParseInt(digits, base, 64); err == nil {
			return strconv.FormatInt(n, 10)
		}
	}
	if n, err := strconv.ParseFloat(digits, 64); err == nil && n == math.Trunc(n) && !thousands.MatchString(text) {
		return strconv.FormatFloat(n, 'f', -1, 64)
	}
	return text
}

func spellSwitch(text string) string {
	switch strings.ToLower(text) {
	case "yes", "on":
		return "true"
	case "no", "off":
		return "false"
	}
	return text
}

// spellTime takes the times of YAML and TOML, which may have a blank in place of the T.
func spellTime(text string) string {
	for _, form := range []string{text, strings.Replace(text, " ", "T", 1)} {
		var at time.Time
		if node := (yaml.Node{Kind: yaml.ScalarNode, Value: form}); node.Decode(&at) == nil && !at.IsZero() {
			return at.Format(time.RFC3339Nano)
		}
	}
	return text
}
