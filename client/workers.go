package client

import (
	"cmp"
	"context"
	"slices"

	"github.com/taskweir/taskweir/schema"
)

// Workers returns the live workers, in the order of their names.
func (c *Client) Workers(ctx context.Context) (workers []schema.Worker, err error) {
	for request := (schema.WorkersRequest{}); ; {
		page, err := call[schema.WorkersReply](ctx, c, schema.OpWorkers, request)
		if err != nil {
			return nil, err
		}
		if workers, request.Cursor = append(workers, page.Workers...), page.Cursor; page.Cursor == "" {
			slices.SortStableFunc(workers, func(a, b schema.Worker) int { return cmp.Compare(a.Name, b.Name) })
			return workers, nil
		}
	}
}
