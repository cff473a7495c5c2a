// Package field holds the rules for single fields of messages, which schema
// combines and coordinators also apply one by one.
package field

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

const (
	maxNameBytes    = 200
	maxSubjectBytes = 256
	maxDepth        = 1000
)

// CheckID reports why id cannot be given to a submission, or nil.
func CheckID(id string) error {
	if strings.Contains(id, "#") {
		return fmt.Errorf("%s contains '#', which marks the members of a group", Quote(id))
	}
	return CheckName(id)
}

// CheckName reports why name cannot be a key, a job or an environment, or nil.
func CheckName(name string) error {
	switch {
	case name == "":
		return errors.New("must not be empty")
	case len(name) > maxNameBytes:
		return fmt.Errorf("has %d bytes, and the limit is %d", len(name), maxNameBytes)
	case !utf8.ValidString(name):
		return fmt.Errorf("%s is not UTF-8", Quote(name))
	case strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("%s contains a control character", Quote(name))
	}
	return nil
}

// CheckSubject reports why nothing can be published on subject, or nil.
func CheckSubject(subject string) error {
	if len(subject) > maxSubjectBytes {
		return fmt.Errorf("has %d bytes, and the limit is %d", len(subject), maxSubjectBytes)
	}
	for token := range strings.SplitSeq(subject, ".") {
		if token == "" || token == "*" || token == ">" || strings.ContainsFunc(token, isBlankOrControl) {
			return fmt.Errorf("%s is not a NATS subject without wildcards, spaces or empty tokens", Quote(subject))
		}
	}
	return nil
}

func isBlankOrControl(r rune) bool { return r == ' ' || unicode.IsControl(r) }

var traceparentForm = regexp.MustCompile(`^00-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}$`)

// CheckTraceparent reports why text is not a W3C trace context of version 00, or nil.
func CheckTraceparent(text string) error {
	switch {
	case !traceparentForm.MatchString(text):
		return fmt.Errorf(`%s is not a W3C trace context: "00-", a trace id of 32, a span id of 16 and flags of 2 lower-case hex digits`, Quote(text))
	case strings.Contains(text, "-00000000000000000000000000000000-"), strings.Contains(text, "-0000000000000000-"):
		return fmt.Errorf("%s has an id that is all zeros", Quote(text))
	}
	return nil
}

// CheckDepth refuses args that could be read alone, but not inside the batch in
// which they would reach a worker together with other tasks.
func CheckDepth(args []byte) error {
	if len(args) <= 2*maxDepth || bytes.Count(args, []byte("["))+bytes.Count(args, []byte("{")) <= maxDepth {
		return nil
	}
	dec := jsontext.NewDecoder(bytes.NewBuffer(args), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	for dec.StackDepth() <= maxDepth {
		if _, err := dec.ReadToken(); err != nil {
			return nil
		}
	}
	return fmt.Errorf("nests arrays and objects more than %d deep", maxDepth)
}

// Quote makes users' text safe and short enough to show in a message.
func Quote(text string) string {
	if len(text) > maxNameBytes {
		return strconv.Quote(text[:maxNameBytes]) + "…"
	}
	return strconv.Quote(text)
}
