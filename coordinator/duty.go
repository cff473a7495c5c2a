package coordinator

import (
	"context"
	"time"
)

// dutyTTL is how long a replica that died keeps the others from a duty.
const dutyTTL = 3 * time.Second

// claimDuty takes a duty, or keeps it, so that other replicas need not do it too.
func (c *Coordinator) claimDuty(ctx context.Context, duty string, ttl time.Duration) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, c.throttlePatience())
	defer cancel()
	return c.throttle.TryLock(ctx, duty, c.id, ttl)
}

func (c *Coordinator) giveUpDuty(ctx context.Context, duty string) {
	_, _ = c.claimDuty(context.WithoutCancel(ctx), duty, 0) // failing that, it expires
}
