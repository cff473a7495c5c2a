//go:build unix

package faults

import (
	"time"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/test/faults/script"
)

// Short tasks press against their limit, in sessions that run nothing else. So most start as standbys.
func init() {
	addKind(kind{name: script.BriskType, limit: 5 * workers, every: 600 * time.Millisecond, most: 1, steady: true, run: func(j *job) {
		futures := j.submitGroup(lasting(200, 15*time.Millisecond+j.upTo(15*time.Millisecond)), client.WithPriority(7))
		if len(futures) > 0 && j.rng.IntN(4) == 0 {
			time.Sleep(j.upTo(200 * time.Millisecond))
			j.cancel(j.id)
		}
		j.awaitGroup(futures)
	}})
}
