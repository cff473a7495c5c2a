package label

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// A Condition is what a task requires of one label.
type Condition struct {
	Name string
	// Operator is "=", which compares with Text, or one of "<", "<=", ">" and
	// ">=", which compare with Number.
	Operator string
	Text     string
	Number   float64
}

func parse(name, value string) (Condition, error) {
	for _, operator := range []string{"<=", ">=", "<", ">"} {
		if text, ok := strings.CutPrefix(value, operator); ok {
			number, ok := Number(strings.TrimSpace(text))
			if !ok {
				return Condition{}, fmt.Errorf(`label %q: %q must be followed by a number such as "8" or "16GiB", not %q`, name, operator, text)
			}
			return Condition{name, operator, text, number}, nil
		}
	}
	return Condition{Name: name, Operator: "=", Text: strings.TrimPrefix(value, "=")}, nil
}

// MetBy reports whether a worker with these labels meets the condition.
func (c Condition) MetBy(labels map[string]string) bool {
	value, ok := labels[c.Name]
	if !ok || c.Operator == "=" {
		return ok && value == c.Text
	}
	number, ok := Number(value)
	if number == c.Number {
		return ok && strings.HasSuffix(c.Operator, "=")
	}
	return ok && number < c.Number == strings.HasPrefix(c.Operator, "<")
}

func (c Condition) String() string { return c.Name + c.Operator + c.Text }

// ValidateRequirements reports why a task cannot require these, or nil.
func ValidateRequirements(requires map[string]string) error {
	if len(requires) == 0 {
		return nil
	}
	if err := Validate(requires); err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(requires)) {
		if _, err := parse(name, requires[name]); err != nil {
			return err
		}
	}
	return nil
}

// Requirements are what a task requires, as canonical text: a line for each label
// in order, with its name, a tab and the value. It is stored.
type Requirements string

// Require converts requirements that are valid.
func Require(requires map[string]string) Requirements {
	if len(requires) == 0 {
		return ""
	}
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(requires)) {
		text.WriteString(name + "\t" + requires[name] + "\n")
	}
	return Requirements(text.String())
}

// Map is the inverse of [Require].
func (r Requirements) Map() (requires map[string]string) {
	for line := range strings.Lines(string(r)) {
		if requires == nil {
			requires = map[string]string{}
		}
		name, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "\t")
		requires[name] = value
	}
	return requires
}

// Conditions returns the requirements in the order of their labels.
func (r Requirements) Conditions() (conditions []Condition) {
	if r == "" {
		return nil
	}
	requires := r.Map()
	for _, name := range slices.Sorted(maps.Keys(requires)) {
		condition, _ := parse(name, requires[name]) // they were validated
		conditions = append(conditions, condition)
	}
	return conditions
}

// Unmet returns the conditions that a worker with these labels does not meet.
func (r Requirements) Unmet(labels map[string]string) []Condition {
	return slices.DeleteFunc(r.Conditions(), func(c Condition) bool { return c.MetBy(labels) })
}
