package pace

import (
	"testing"
	"time"

	"github.com/taskweir/taskweir/schema"
)

func TestPlan(t *testing.T) {
	const back = -1
	var p Pacer
	at := func(millis int) time.Time { return time.UnixMilli(int64(1e9 + millis)) }
	for _, c := range []struct {
		why, id              string
		arrived, ready, want int
	}{
		{"a short wait is within the slack", "a", 0, 90, 90},
		{"it follows the real start of the one before", "b", 1000, 1000, 1090},
		{"it is late", "c", 2000, 9000, back},
		{"it is late", "d", 3000, 9000, back},
		{"it goes back only once", "c", 10_000, 20_000, 20_000},
		{"it is then held to the rate", "d", 11_000, 20_000, 21_000},
		{"the planned starts would make it late", "e", 20_500, 20_500, back},
		{"it has run, so this is a new attempt", "c", 30_000, 40_000, back},
	} {
		start, ok := p.Plan(Task{ID: c.id, Type: "t", Rate: schema.Rate{Count: 1, Per: time.Second}, Arrived: at(c.arrived)}, at(c.ready))
		if ok != (c.want != back) || ok && !start.Equal(at(c.want)) {
			t.Errorf("%s, %s: %v at %v, want %d", c.id, c.why, ok, start.Sub(at(0)), c.want)
		}
	}
}
