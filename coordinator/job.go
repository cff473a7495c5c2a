package coordinator

import (
	"context"
	"errors"
	"strconv"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// maxJobSegments bounds the records in one part of a job.
const maxJobSegments = 16

// A jobPart is a reply, and the last of its tasks that is not final, if any.
type jobPart struct {
	schema.JobReply
	unfinished target
}

func (c *Coordinator) answerJob(ctx context.Context, msg *nats.Msg) {
	request, err := decodeRequest[schema.JobRequest](msg)
	if err != nil {
		c.refuse(msg, err)
		return
	}
	answerWhenDone(ctx, c, msg, request.Wait, func(ctx context.Context) (schema.JobReply, target, error) {
		part, err := c.countJob(ctx, request)
		return part.JobReply, part.unfinished, err
	})
}

// countJob counts the tasks of one part of a job.
func (c *Coordinator) countJob(ctx context.Context, request schema.JobRequest) (part jobPart, err error) {
	after, err := parsePlace(request.Cursor)
	switch {
	case err != nil:
		return part, err
	case request.Job == "":
		return part, invalidRequest(errors.New(`field "job" is required`))
	}
	if err := (filter{job: request.Job}).validate(); err != nil {
		return part, invalidRequest(err)
	}
	walk := tagWalk{Coordinator: c, tag: record.JobTag(request.Job), after: after, catchUp: true}
	for range maxJobSegments {
		records, err := walk.next(ctx)
		for _, r := range records {
			part.count(r.Record)
		}
		if err != nil || walk.over || walk.atEnd && part.unfinished.record != nil {
			return part, err
		}
	}
	part.Cursor = strconv.FormatUint(walk.after, 10)
	return part, nil
}

func (p *jobPart) count(r *record.Record) {
	all := r.All()
	p.Tasks.Total += all.Len()
	p.Tasks.Completed += (all & r.In(record.Completed)).Len()
	p.Tasks.Failed += (all & r.In(record.Failed)).Len()
	p.Tasks.Canceled += (all & r.In(record.Canceled)).Len()
	for index := range r.Unfinished().Indexes() {
		p.unfinished = target{r, index}
	}
}
