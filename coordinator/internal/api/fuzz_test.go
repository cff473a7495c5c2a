package api

import (
	"math"
	"regexp"
	"testing"

	"github.com/taskweir/taskweir/internal/record"
)

// FuzzCursor checks that every cursor comes back from its text, and that no text
// gives a place where no task can be.
func FuzzCursor(f *testing.F) {
	for _, text := range []string{"", "1.0", "007.63", "0.0", "1.64", "1", "-1.0", "1.+1", "9223372036854775808.0", "1.2.3"} {
		f.Add(text, uint64(math.MaxInt64-1), uint8(63))
	}
	form := regexp.MustCompile(`^(\d+\.\d+)?$`)
	f.Fuzz(func(t *testing.T, text string, revision uint64, index uint8) {
		given := cursor{1 + revision%math.MaxInt64, int(index) % record.PageSize}
		if got, err := parseCursor(given.String()); err != nil || got != given {
			t.Fatalf("%v came back as %v, %v", given, got, err)
		}
		got, err := parseCursor(text)
		if err == nil && (!form.MatchString(text) || got.place == 0 || got.index < 0 || got.index >= record.PageSize) {
			t.Fatalf("%q was accepted as %v", text, got)
		}
	})
}
