package client

import (
	"context"
	"errors"

	"github.com/taskweir/taskweir/schema"
)

// jobWait is below the request timeout, so that the answer has time to arrive.
const jobWait = schema.Duration(requestTimeout / 2)

// CountJob counts the stored tasks of a job.
func (c *Client) CountJob(ctx context.Context, job string) (schema.Counts, error) {
	return sumParts(job, func(request schema.JobRequest) (schema.JobReply, error) {
		return call[schema.JobReply](ctx, c, schema.OpJob, request)
	})
}

// WaitJob counts the tasks of a job once all are final, those that its handlers
// add to it included. Failed tasks are not an error, but a job without a stored
// task is [schema.ErrNotFound]. Once begun, the wait continues through outages.
func (c *Client) WaitJob(ctx context.Context, job string) (schema.Counts, error) {
	begun := false
	sum, err := sumParts(job, func(request schema.JobRequest) (schema.JobReply, error) {
		for {
			if begun {
				request.Wait = jobWait
			}
			part, err := call[schema.JobReply](ctx, c, schema.OpJob, request)
			switch {
			case err == nil && part.Tasks.Unfinished() == 0:
				return part, nil
			case err == nil:
				begun = true
			case begun && ctx.Err() != nil:
				return part, ctx.Err()
			case !begun || !errors.Is(err, schema.ErrUnavailable):
				return part, err
			}
		}
	})
	if err == nil && sum.Total == 0 {
		err = schema.Errorf(schema.CodeNotFound, "no stored task has the job %q", job)
	}
	return sum, err
}

// CancelJob cancels the unfinished tasks of a job, and counts them.
func (c *Client) CancelJob(ctx context.Context, job string) (int, error) {
	return c.CancelAll(ctx, Filter{Job: job})
}

func sumParts(job string, count func(schema.JobRequest) (schema.JobReply, error)) (sum schema.Counts, err error) {
	for request := (schema.JobRequest{Job: job}); ; {
		part, err := count(request)
		if err != nil {
			return schema.Counts{}, err
		}
		sum.Total += part.Tasks.Total
		sum.Completed += part.Tasks.Completed
		sum.Failed += part.Tasks.Failed
		sum.Canceled += part.Tasks.Canceled
		if request.Cursor = part.Cursor; part.Cursor == "" {
			return sum, nil
		}
	}
}
