//go:build unix

package faults

import (
	"time"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/test/faults/script"
)

// These kinds press against the limits, so that a slot which is given twice shows.
// They go first, or they would not get all that their limits allow.
func init() {
	addKind(kind{name: "narrow", limit: 1, every: 50 * time.Millisecond, most: 3, steady: true, run: func(j *job) {
		j.holdOrCancel(j.upTo(300 * time.Millisecond))
	}})
	addKind(kind{name: "long", limit: 6, every: 50 * time.Millisecond, most: 8, steady: true, run: func(j *job) {
		j.holdOrCancel(j.upTo(lease * 5 / 4))
	}})
	addKind(kind{name: "crowd", every: 4 * time.Second, most: 1, run: func(j *job) {
		j.awaitGroup(j.submitGroup(lasting(*limitFlag+8, 300*time.Millisecond), client.WithPriority(6)))
	}})
}

func (j *job) holdOrCancel(work time.Duration) {
	futures := j.submitOne(script.Script{Work: work}, client.WithPriority(7))
	if j.rng.IntN(4) == 0 {
		time.Sleep(j.upTo(work + 1))
		j.cancel(j.id)
	}
	j.await(futures)
}

func lasting(n int, work time.Duration) []script.Script {
	scripts := make([]script.Script, n)
	for i := range scripts {
		scripts[i].Work = work
	}
	return scripts
}
