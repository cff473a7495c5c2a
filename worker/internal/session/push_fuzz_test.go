package session

import (
	"maps"
	"slices"
	"testing"

	"github.com/taskweir/taskweir/internal/codec"
)

// FuzzPush gives a worker any message that it can read, twice. It must run each
// task of a batch of its epoch once, unless told to stop it, and nothing else.
func FuzzPush(f *testing.F) {
	const a, b = `{"lease":"a","id":"1","type":"t","args":[{}],"attempt":1,"max_attempts":3}`, `{"lease":"b","args":null}`
	for _, seed := range []string{
		`{"epoch":1,"stamp":8,"tasks":[` + a + `]}`,
		`{"epoch":1,"stamp":8,"tasks":[` + a + `,` + b + `,{"lease":"c"},` + a + `]}`,
		`{"epoch":1,"stamp":8,"stop":["a"],"tasks":[` + a + `,` + b + `]}`,
		`{"epoch":2,"stamp":8,"tasks":[` + a + `]}`, `{"epoch":1,"stamp":-1,"tasks":[null]}`, `{"stop":[""]}`, `null`,
		`{"epoch":1,"stamp":8,"standby":true,"tasks":[` + a + `]}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		push, err := codec.ReadPush(data)
		if err != nil {
			return
		}
		r := newRig(t, 2)
		current := push.Epoch == r.epoch && push.Stamp > 0 && len(push.Tasks) > 0 && len(push.Tasks) <= maxAttempts
		want(r, "the receipt", r.push(push), current)
		r.push(push)

		due := map[string]bool{}
		for _, task := range push.Tasks {
			if current && !push.Standby && !slices.Contains(push.Stop, task.Lease) {
				due[task.Lease] = true
			}
		}
		var ran []string
		for len(r.running) > 0 {
			lease := slices.Min(slices.Collect(maps.Keys(r.running)))
			ran = append(ran, lease)
			r.finish(lease, done)
		}
		r.wantSet("the tasks that ran", ran, slices.Sorted(maps.Keys(due))...)
		r.passAnswering(floorDelay)
		want(r, "it holds nothing", r.m.holdsNothing(), true)
	})
}
