package timetable

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A cronField is one of the five fields of a cron line.
type cronField struct {
	name        string
	first, last int
	// names are those of the values from first on.
	names []string
}

var (
	weekdays   = cronField{"day of week", 0, 7, strings.Fields("sun mon tue wed thu fri sat")}
	cronFields = []cronField{
		{"minute", 0, 59, nil},
		{"hour", 0, 23, nil},
		{"day of month", 1, 31, nil},
		{"month", 1, 12, strings.Fields("jan feb mar apr may jun jul aug sep oct nov dec")},
		weekdays,
	}

	// cronItem matches one item of a list: its start, its end and its step.
	cronItem = regexp.MustCompile(`^(?:[*?]|([0-9A-Za-z#]+)(?:-([0-9A-Za-z]+))?)(?:/([0-9]+))?$`)
)

// normalize returns a new line in the form that is stored, which the library reads as Vixie cron
// reads the line. It refuses what the library would misread. Stored lines do not pass through here,
// so they keep their meaning.
func normalize(line string) (string, error) {
	fields := strings.Fields(line)
	if len(fields) != len(cronFields) || strings.Contains(line, "TZ=") {
		return line, nil // a name such as @daily, or a fault that parseLine names
	}
	stored := slices.Clone(fields)
	for i, field := range cronFields {
		items := strings.Split(fields[i], ",")
		for j, item := range items {
			var err error
			if items[j], err = field.normalize(item); err != nil {
				return "", fmt.Errorf("%s %q: %w", field.name, fields[i], err)
			}
		}
		stored[i] = strings.Join(items, ",")
	}
	const dayOfMonth, dayOfWeek = 2, 4
	if needsBothInVixie(fields[dayOfMonth], fields[dayOfWeek]) != needsBothInLibrary(stored[dayOfMonth], stored[dayOfWeek]) {
		return "", errors.New(`crons differ on whether both day fields must match here, or only one: ` +
			`make one of them "*", or write both without "*", as in "1-31/2", to fire when either matches`)
	}
	if slices.Equal(stored, fields) {
		return line, nil
	}
	return strings.Join(stored, " "), nil
}

// normalize replaces a step that never comes round, as in */60, by its only value.
func (f cronField) normalize(item string) (string, error) {
	parts := cronItem.FindStringSubmatch(item)
	if parts == nil {
		return "", errors.New(`it must list items such as "*", "5", "1-5" or "*/10", with commas between them`)
	}
	start, startOK := f.value(parts[1], f.first)
	end, endOK := f.value(parts[2], f.last)
	step, err := strconv.Atoi(parts[3])
	if !startOK || !endOK || err != nil || step <= 1 {
		return item, nil // the library judges it
	}
	size, span := f.last-f.first+1, end-start
	if span < 0 {
		span += size
	}
	switch {
	case step > size:
		return "", fmt.Errorf(`a step starts again in each round, so it cannot be above %d; give a longer interval as "every"`, size)
	case f.name == weekdays.name && start > end && end > 0:
		return "", errors.New("a range with a step cannot go past Sunday; list the days") // the library would count Sunday twice
	case step > span:
		return strconv.Itoa(start), nil
	}
	return item, nil
}

// value reads a number or a name.
func (f cronField) value(text string, ifEmpty int) (int, bool) {
	if text == "" {
		return ifEmpty, true
	}
	if i := slices.Index(f.names, strings.ToLower(text)); i >= 0 {
		return f.first + i, true
	}
	n, err := strconv.Atoi(text)
	return n, err == nil && f.first <= n && n <= f.last
}

// needsBothInVixie reports whether a date must match both day fields. It must if one starts with a star.
func needsBothInVixie(days ...string) bool {
	return slices.ContainsFunc(days, func(field string) bool { return field[0] == '*' || field[0] == '?' })
}

// needsBothInLibrary is the library's rule: one field has a star without a step, anywhere in its list.
func needsBothInLibrary(days ...string) bool {
	return slices.ContainsFunc(strings.Split(strings.Join(days, ","), ","), bareStar.MatchString)
}

var bareStar = regexp.MustCompile(`^[*?](/0*1)?$`)
