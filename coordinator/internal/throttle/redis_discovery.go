package throttle

import (
	"cmp"
	"context"
	"time"

	"github.com/redis/go-redis/v9"
)

// readTimeout is the default of go-redis.
const readTimeout = 5 * time.Second

// discoveryTimeout is how long a sentinel or a node of a Cluster has to say where the master is.
// go-redis waits for each that it asks, so a frozen one would otherwise use up the whole call.
// Within one dial, it may ask the same sentinel three times.
func discoveryTimeout(dialTimeout time.Duration) time.Duration { return dialTimeout * 3 / 10 }

// newFailoverClient returns a client that waits less long for sentinels than for the master.
// Both take their timeouts from o, but WithTimeout changes only those of the master.
func newFailoverClient(o *redis.FailoverOptions) *redis.Client {
	forMaster := cmp.Or(o.ReadTimeout, readTimeout)
	o.PoolTimeout = cmp.Or(o.PoolTimeout, readTimeout+time.Second) // its default follows ReadTimeout
	o.ReadTimeout = discoveryTimeout(o.DialTimeout)
	return redis.NewFailoverClient(o).WithTimeout(max(forMaster, 0))
}

// quickDiscovery is a hook for the nodes of a Cluster, which limits the wait for the map of slots.
func quickDiscovery(timeout time.Duration) commandHook {
	return func(ctx context.Context, cmd redis.Cmder, next redis.ProcessHook) error {
		if cmd.Name() != "cluster" {
			return next(ctx, cmd)
		}
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		return next(ctx, cmd)
	}
}
