package throttle

import (
	"context"
	"fmt"
	"sync"

	"github.com/redis/go-redis/v9/logging"

	"github.com/taskweir/taskweir/schema"
)

// silenceClient stops go-redis from printing what it also returns as errors.
var silenceClient = sync.OnceFunc(logging.Disable)

// OpenRedis connects to the single server, the master under Sentinel or the
// Cluster that the URL names, and checks that it can hold a throttle. Its errors
// never show a password.
func OpenRedis(ctx context.Context, url string, access Access, ns schema.Namespace) (*Redis, error) {
	if err := ns.Validate(); err != nil {
		return nil, err
	}
	silenceClient()
	target, err := parseTarget(url)
	if err != nil {
		return nil, fmt.Errorf("bad Redis URL: %w", err)
	}
	target.access = access
	client, err := target.newClient()
	if err != nil {
		return nil, fmt.Errorf("bad Redis URL: %w", err)
	}
	r := &Redis{client: client, namespace: ns, lockKeys: lockKeys(ns), checkKeys: keys(ns, "check"), seen: version{epoch: -1}}
	r.keyspace.Store(format2().in(ns))
	if err := r.checkServer(ctx, target.mode); err != nil {
		_ = client.Close() // The first error is the one to tell.
		return nil, fmt.Errorf("cannot use Redis at %s: %w", target, err)
	}
	return r, nil
}

// Warning returns what the server lacks without being unfit, or nil.
func (r *Redis) Warning() error { return r.warning }
