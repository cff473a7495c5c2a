package api

import (
	"cmp"
	"context"
	"strconv"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// maxJobSegments bounds the segments that are read for one reply about a job.
const maxJobSegments = 16

// A jobPart is the reply for one part of a job, with the last unfinished task in that part, if any.
type jobPart struct {
	schema.JobReply
	unfinished record.Ref
}

func (srv *Server) answerJob(ctx context.Context, msg *nats.Msg) {
	request, err := decodeRequest[schema.JobRequest](msg)
	if err != nil {
		srv.Endpoint.Refuse(msg, err)
		return
	}
	answerWhenDone(ctx, srv, msg, request.Wait, func(ctx context.Context) (schema.JobReply, record.Ref, error) {
		part, err := srv.countJob(ctx, request)
		return part.JobReply, part.unfinished, err
	})
}

// countJob counts the tasks of one part of a job.
func (srv *Server) countJob(ctx context.Context, request schema.JobRequest) (part jobPart, err error) {
	after, err := parsePlace(request.Cursor)
	switch {
	case err != nil:
		return part, err
	case request.Job == "":
		return part, transport.Invalidf(`field "job" is required`)
	}
	if err := (filter{job: request.Job}).validate(); err != nil {
		return part, transport.Invalid(err)
	}
	walk := tagWalk{Server: srv, tag: record.JobTag(request.Job), after: after, catchUp: true}
	for range maxJobSegments {
		records, err := walk.next(ctx)
		for _, r := range records {
			part.count(r.Record)
		}
		if err != nil || walk.over || walk.atEnd && part.unfinished.Record != nil {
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
		p.unfinished = r.Ref(index)
	}
}

// A tagWalk reads the records of a job or an environment, one segment at a time.
//
// A task that has just ended may have submitted another task. So the walk is over only if it finds
// nothing new after the intake has caught up.
type tagWalk struct {
	*Server
	tag   record.Tag
	after uint64
	// catchUp makes the next read wait for the intake.
	catchUp bool
	// A tag entry up to settled that has no record will never get one.
	settled     uint64
	atEnd, over bool
}

// next returns the next records. It may return none although the walk is not over.
func (w *tagWalk) next(ctx context.Context) ([]store.Stored, error) {
	if w.catchUp {
		if err := w.Store.CatchUp(ctx); err != nil {
			return nil, err
		}
	}
	segment, err := w.Store.ScanTag(ctx, w.tag, w.after)
	if err != nil {
		return nil, err
	}
	if segment.Skipped > w.settled { // that record may be on its way
		w.catchUp, w.settled, w.atEnd = true, segment.To, false
		return nil, nil
	}
	w.atEnd = !segment.More
	w.over = w.atEnd && w.catchUp && segment.To == w.after
	w.after, w.catchUp = segment.To, w.atEnd
	return segment.Records, nil
}

// parsePlace parses the cursor of a tagWalk.
func parsePlace(cursor string) (uint64, error) {
	place, err := strconv.ParseUint(cmp.Or(cursor, "0"), 10, 63)
	if err != nil {
		return 0, transport.Invalid(badCursor(cursor))
	}
	return place, nil
}
