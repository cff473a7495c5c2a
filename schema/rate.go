package schema

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/taskweir/taskweir/internal/field"
)

// A Rate allows Count starts in any span of the length Per. The zero value means
// no limit. It is written as text: "10/s", "500/m", "1000/h", "3/15m", or "0".
// It is also read with any unit of a [Duration], as in "1000/d", "10/min" or "5 per hour".
type Rate struct {
	Count int
	Per   time.Duration
}

// String returns the rate as text.
func (r Rate) String() string {
	if r.Count == 0 {
		return "0"
	}
	for _, unit := range []struct {
		name   string
		length time.Duration
	}{{"h", time.Hour}, {"m", time.Minute}, {"s", time.Second}} {
		switch {
		case r.Per == unit.length:
			return fmt.Sprintf("%d/%s", r.Count, unit.name)
		case r.Per%unit.length == 0:
			return fmt.Sprintf("%d/%d%s", r.Count, r.Per/unit.length, unit.name)
		}
	}
	return fmt.Sprintf("%d/%v", r.Count, r.Per)
}

// MarshalText implements [encoding.TextMarshaler].
func (r Rate) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (r *Rate) UnmarshalText(text []byte) error {
	if len(text) == 0 || string(text) == "0" {
		*r = Rate{}
		return nil
	}
	countText, perText, _ := strings.Cut(strings.Replace(string(text), " per ", "/", 1), "/")
	perText = strings.Trim(perText, " ")
	if _, isUnit := units[perText]; isUnit {
		perText = "1" + perText
	}
	count, err := strconv.Atoi(strings.Trim(countText, " "))
	per, ok := parseDuration(perText)
	if err != nil || !ok {
		return fmt.Errorf(`%s is not a rate such as "10/s", "1000/d" or "3/15m"`, field.Quote(string(text)))
	}
	rate := Rate{count, per}
	if err := rate.validate(); err != nil {
		return err
	}
	*r = rate
	return nil
}

func (r Rate) validate() error {
	if r == (Rate{}) {
		return nil
	}
	if err := cmp.Or(checkRange(&r.Count, 1, math.MaxInt32), checkRange(new(Duration(r.Per)), Duration(time.Millisecond), Duration(MaxDelay))); err != nil {
		return fmt.Errorf(`in a rate, %w; "0" means no limit`, err)
	}
	return nil
}
