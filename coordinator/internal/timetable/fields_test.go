package timetable

import (
	"strings"
	"testing"
	"time"
)

func TestNewLinesAreStoredInAFormThatTheLibraryReads(t *testing.T) {
	t.Parallel()
	for typed, stored := range map[string]string{
		"*/60 * * * *":          "0 * * * *",
		"0 */24 * * *":          "0 0 * * *",
		"0 0 */31 */12 *":       "0 0 1 1 *",
		"5/60,10-20/30 * * * *": "5,10 * * * *",
		"0 22-2/6 * * *":        "0 22 * * *",
		"0 0 * * MON-FRI/7":     "0 0 * * 1",
		"*/59  0 */2 * *":       "*/59  0 */2 * *",
		"0 0 * * */7":           "0 0 * * */7",
		"0 0 1-31/2 * MON":      "0 0 1-31/2 * MON",
		"0 0 L-3,15W * ?":       "0 0 L-3,15W * ?",
		"0 0 * * FRI#L,MON#2":   "0 0 * * FRI#L,MON#2",
		"@daily":                "@daily",
	} {
		var e Entry
		if err := e.Retime(Timing{Cron: typed}, at("2027-01-01 00:00:00")); err != nil || e.Cron != stored || e.Line() != typed {
			t.Errorf("%q is stored as %q and shown as %q, with %v; want %q", typed, e.Cron, e.Line(), err, stored)
		}
	}
}

func TestLinesThatWouldMisleadAreRefused(t *testing.T) {
	t.Parallel()
	for line, cause := range map[string]string{
		"0 0 */2 * MON": "both day fields", "0 0 1 * */2": "both day fields", "0 0 5,* * MON": "both day fields", "0 0 */31 * 1": "both day fields",
		"0 *-5 * * *": `hour "*-5"`, "?-5 * * * *": "must list", "0 5-* * * *": "must list", "0 *-5/2 * * *": "must list",
		"1,,2 * * * *": "must list", "0 1, * * *": "must list", "+5 * * * *": "must list", "*/+5 * * * *": "must list",
		"*/90 * * * *": `above 60; give a longer interval as "every"`, "0 */48 * * *": "above 24",
		"0 0 * * FRI-TUE/2": "past Sunday", "70/60 * * * *": "70", "*/0 * * * *": "positive",
	} {
		if err := new(Entry).Retime(Timing{Cron: line}, time.Now()); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, want %q", line, err, cause)
		}
	}
}

func TestAStoredLineKeepsItsMeaning(t *testing.T) {
	t.Parallel()
	now := at("2027-01-01 00:00:00")
	for line, next := range map[string]string{"0 *-5 * * *": "2027-01-01 01:00:00", "0 0 */2 * MON": "2027-01-03 00:00:00"} {
		e := Entry{Timing: Timing{Cron: line}, Next: now}
		if err := e.Retime(Timing{Cron: line}, now); err != nil {
			t.Errorf("%q cannot be declared again: %v", line, err)
		}
		if err := e.Advance(now, false); err != nil || !e.Next.Equal(at(next)) {
			t.Errorf("%q goes on at %v, with %v", line, e.Next, err)
		}
	}
}

func TestDeclaringAgainKeepsMissedTicks(t *testing.T) {
	t.Parallel()
	var e Entry
	for _, now := range []string{"2027-01-01 00:30:00", "2027-01-02 00:30:00"} {
		if err := e.Retime(Timing{Cron: "*/60 * * * *"}, at(now)); err != nil || !e.Next.Equal(at("2027-01-01 01:00:00")) {
			t.Errorf("at %s the next tick is %v, with %v", now, e.Next, err)
		}
	}
}

// Normalizing may refuse a line, but must not change one that the library reads.
func FuzzNormalize(f *testing.F) {
	for _, line := range []string{"*/60 * * * *", "0 22-2/4 L * ?", "0 0 * * 1-0/7", "0 0 * NOV-FEB/3 7/2", "0 *-5 * * *"} {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line string) {
		stored, err := normalize(line)
		if err != nil {
			return
		}
		if again, err := normalize(stored); again != stored || err != nil {
			t.Fatalf("%q became %q and then %q, with %v", line, stored, again, err)
		}
		if _, err := parseLine(line); err == nil && stored != line {
			t.Fatalf("%q became %q", line, stored)
		}
	})
}
