//go:build unix

package faults

import (
	"errors"
	"time"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/test/faults/history"
	"github.com/taskweir/taskweir/test/faults/script"
)

// A schedule ticks each second, and makes up for all missed ticks. It is deleted once
// its first ticks have their tasks.
func init() {
	addKind(kind{name: "scheduled", every: time.Second, most: 4, steady: true, run: func(j *job) {
		began := time.Now() // a moment after j.began, so no tick seems later than it is
		tick := j.schedule()
		var futures []*future
		for n := 0; n < 2 && j.ctx.Err() == nil; n, tick = n+1, tick.Add(time.Second) {
			id := schema.TickID(j.id, tick)
			j.log.Add(history.Event{Kind: history.Planned, Task: id})
			time.Sleep(time.Until(tick))
			if found := j.attach(id); found != nil {
				j.delay = tick.Sub(began)
				j.logAcks(history.Event{Task: id})
				futures = append(futures, found...)
			}
		}
		j.unschedule()
		j.await(futures)
	}})
}

// schedule creates the job's schedule, and returns its next tick.
func (j *job) schedule() time.Time {
	s := schema.Schedule{Name: j.id, Every: schema.Duration(time.Second), Missed: schema.MissedAll}
	for ; j.ctx.Err() == nil; time.Sleep(resendPause) {
		status, err := client.Schedule(j.ctx, j.client, s, j.def, script.Script{}, client.WithMaxAttempts(maxAttempts))
		if err == nil {
			return status.NextAt
		}
		j.log.Add(history.Event{Kind: history.Refused, Error: err.Error()})
	}
	return time.Time{}
}

func (j *job) unschedule() {
	for ; j.ctx.Err() == nil; time.Sleep(resendPause) {
		_, err := j.client.DeleteSchedule(j.ctx, j.id)
		if err == nil || errors.Is(err, schema.ErrNotFound) { // an earlier try has deleted it
			j.log.Add(history.Event{Kind: history.Unscheduled, Task: schema.TickID(j.id, time.Now().Add(time.Second))})
			return
		}
	}
}
