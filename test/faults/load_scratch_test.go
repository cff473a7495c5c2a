//go:build unix

package faults

import (
	"errors"
	"strings"
	"time"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/test/faults/history"
	"github.com/taskweir/taskweir/test/faults/script"
)

// blobBytes is too much for a record.
const blobBytes = 80 << 10

// The load of the scratch namespace has every form of record that retention removes, and uses every stream.
func init() {
	addKind(kind{name: "scratch.single", every: 200 * time.Millisecond, most: 32, steady: true, run: func(j *job) {
		var s script.Script
		switch j.rng.IntN(8) {
		case 0:
			s.Failures = maxAttempts
		case 1:
			s.Padding = strings.Repeat("x", blobBytes)
		case 2:
			j.delay = 2 * scratchKeep
		}
		j.awaitRemoval(j.submitOne(s, client.WithJob(j.id)))
	}})
	addKind(kind{name: "scratch.group", every: time.Second, most: 8, steady: true, run: func(j *job) {
		scripts := j.quick(1 + j.rng.IntN(100))
		scripts[len(scripts)-1].Work = j.upTo(2 * scratchKeep)
		j.awaitRemoval(j.submitGroup(scripts))
	}})
	addKind(kind{name: "scratch.graph", every: time.Second, most: 8, steady: true, run: func(j *job) {
		j.awaitRemoval(j.submitGraph(2 + j.rng.IntN(6)))
	}})
	addKind(kind{name: "scratch.narrow", limit: 2, every: 100 * time.Millisecond, most: 4, steady: true, run: func(j *job) {
		j.await(j.submitOne(script.Script{Work: j.upTo(lease / 2)}))
	}})
}

// awaitRemoval waits for the tasks, and then watches one of them until it is gone.
// That wait is no part of a recovery.
func (j *job) awaitRemoval(futures []*future) {
	if futures == nil {
		return
	}
	j.await(futures)
	if futures[0].ID() != j.id {
		j.ask(j.ctx, history.Resolved, j.id, j.client.Wait)
	}
	j.close()
	id := pick(futures, j.rng.Int()).ID()
	for j.ctx.Err() == nil {
		time.Sleep(scratchKeep * 3 / 4)
		sent := history.Now()
		status, err := j.client.Get(j.ctx, id)
		if errors.Is(err, schema.ErrNotFound) {
			j.log.Add(told(history.Got, sent, id, status, err))
			return
		}
	}
}
