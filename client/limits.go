package client

import (
	"context"
	"errors"

	"github.com/taskweir/taskweir/schema"
)

// Limits returns the limits in force. It needs no permission to change them.
func (c *Client) Limits(ctx context.Context) (limits schema.Limits, err error) {
	err = c.persist(ctx, func(ctx context.Context) (err error) {
		limits, err = ask[schema.Limits](ctx, c, schema.OpGetLimits, struct{}{})
		if err == nil {
			return nil
		}
		// An older coordinator, or an older role, has only the request that can also set limits.
		var olderErr error
		limits, olderErr = ask[schema.Limits](ctx, c, schema.OpLimits, struct{}{})
		if olderErr != nil && errors.Is(err, schema.ErrUnavailable) {
			return err
		}
		return olderErr
	})
	return limits, err
}

// SetLimits changes the limits that the request names, for all coordinators, and
// returns those then in force. Lowering a limit stops no task that runs.
func (c *Client) SetLimits(ctx context.Context, request schema.LimitsRequest) (schema.Limits, error) {
	if err := request.Validate(); err != nil {
		return schema.Limits{}, err
	}
	return call[schema.Limits](ctx, c, schema.OpLimits, request)
}

// PauseType keeps the tasks of a type from starting. They can still be submitted,
// and those that run go on.
func (c *Client) PauseType(ctx context.Context, typ string) error { return c.setPaused(ctx, typ, true) }

// UnpauseType lets the tasks of a type start again.
func (c *Client) UnpauseType(ctx context.Context, typ string) error {
	return c.setPaused(ctx, typ, false)
}

func (c *Client) setPaused(ctx context.Context, typ string, paused bool) error {
	_, err := c.SetLimits(ctx, schema.LimitsRequest{Types: map[string]schema.TypeLimitsRequest{typ: {Paused: &paused}}})
	return err
}
