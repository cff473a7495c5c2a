//go:build unix

package faults

import (
	"fmt"
	"time"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/test/faults/script"
)

// These tasks run in hosts, with two environments. Some crash their host, and some are canceled in it.
func init() {
	addKind(kind{name: script.HostedType, limit: 2, every: 250 * time.Millisecond, most: 3, steady: true, run: func(j *job) {
		s := script.Script{Work: j.upTo(600 * time.Millisecond)}
		fate := j.rng.IntN(8)
		if fate == 0 {
			s.Failures, s.Crash = 1, true
		}
		futures := j.submitOne(s, client.WithEnv(fmt.Sprint("env-", j.rng.IntN(2))), client.WithPriority(7))
		if fate == 1 {
			time.Sleep(s.Work)
			j.cancel(j.id)
		}
		j.await(futures)
	}})
}
