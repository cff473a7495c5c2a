package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"iter"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/schema"
)

// A ResumeOption sets one property of a resume request.
type ResumeOption func(*resumeOptions)

type resumeOptions struct{ token string }

// WithResumeToken deduplicates resume requests: of those to one flow with the same token,
// only the first acts, even if they come from different processes. An empty token is ignored.
func WithResumeToken(token string) ResumeOption {
	return func(o *resumeOptions) { o.token = token }
}

// Resume wakes a paused flow, gives args to its next step, and returns the status
// after that. A flow that is not paused keeps the request for its next pause, and one
// that has ended refuses it with [schema.ErrInvalidRequest]. One call acts once,
// however often the client has to send it.
func Resume[A any](ctx context.Context, c *Client, id string, args A, opts ...ResumeOption) (schema.Status, error) {
	encoded, err := codec.MarshalValue(args)
	if err != nil {
		return schema.Status{}, schema.Errorf(schema.CodeInvalidRequest, "the args cannot be written as JSON: %v", err)
	}
	var options resumeOptions
	for _, opt := range opts {
		opt(&options)
	}
	request := schema.ResumeRequest{ID: id, Args: encoded, Token: cmp.Or(options.token, rand.Text())}
	return call[schema.Status](ctx, c, schema.OpResume, request)
}

// History yields the transitions that a flow remembers, oldest first. Any other task
// has none. An error is the last thing that it yields.
func (c *Client) History(ctx context.Context, id string) iter.Seq2[schema.Transition, error] {
	return func(yield func(schema.Transition, error) bool) {
		for request := (schema.HistoryRequest{ID: id}); ; {
			page, err := call[schema.HistoryReply](ctx, c, schema.OpHistory, request)
			if err != nil {
				yield(schema.Transition{}, err)
				return
			}
			for _, transition := range page.Transitions {
				if request.After = transition.Number; !yield(transition, nil) {
					return
				}
			}
			if !page.More {
				return
			}
		}
	}
}
