//go:build unix

package faults

import (
	"errors"
	"time"

	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/test/faults/history"
	"github.com/taskweir/taskweir/test/faults/script"
)

// These tasks fail for good, and then get a retry request. They complete with one of the new attempts.
func init() {
	addKind(kind{name: "revived", every: 500 * time.Millisecond, most: 8, steady: true, run: func(j *job) {
		j.await(j.submitOne(script.Script{Work: j.upTo(20 * time.Millisecond), Failures: maxAttempts + j.rng.IntN(2)}))
		j.retry()
		j.await(j.attach(j.id))
		j.get(j.id)
	}})
}

// retry asks until it is answered. The answer is a refusal if an earlier try has let the task complete.
func (j *job) retry() {
	for first := history.Now(); j.ctx.Err() == nil; {
		status, err := j.client.Retry(j.ctx, j.id)
		if !errors.Is(err, schema.ErrUnavailable) && j.ctx.Err() == nil {
			j.log.Add(told(history.Retried, first, j.id, status, err))
			return
		}
	}
}
