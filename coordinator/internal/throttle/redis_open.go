package throttle

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/taskweir/taskweir/schema"
)

const openTimeout = 5 * time.Second

var (
	errSentinel    = errors.New("it is a Sentinel: write " + sentinelForm)
	errClusterNode = errors.New("it is a node of a Cluster: write " + clusterForm)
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
	r := &Redis{client: client, stateKeys: stateKeys(ns), lockKeys: lockKeys(ns), seen: version{epoch: -1}}
	if err := r.checkServer(ctx, target.mode); err != nil {
		_ = client.Close() // The first error is the one to tell.
		return nil, fmt.Errorf("cannot use Redis at %s: %w", target, err)
	}
	return r, nil
}

// checkServer checks the server that holds the keys.
func (r *Redis) checkServer(ctx context.Context, reachedAs mode) error {
	ctx, cancel := context.WithTimeout(ctx, openTimeout)
	defer cancel()
	server := r.client
	if nodes, ok := server.(*redis.ClusterClient); ok {
		master, err := nodes.MasterForKey(ctx, r.stateKeys[0])
		if err != nil {
			return err
		}
		server = master
	}
	info, err := server.Info(ctx).Result()
	switch {
	case errors.Is(err, redis.Nil):
		return errors.New("the sentinels know no master of that name")
	case redis.HasErrorPrefix(err, "SELECT is not allowed in cluster mode"):
		return errClusterNode
	case reachedAs == standalone && redis.HasErrorPrefix(err, "unknown command 'select'"):
		return errSentinel
	case err != nil:
		return err
	case reachedAs != sentinel && strings.Contains(info, "redis_mode:sentinel"):
		return errSentinel
	case reachedAs != cluster && strings.Contains(info, "cluster_enabled:1"):
		return errClusterNode
	}
	return checkInfo(info)
}

// checkInfo judges a server by its answer to INFO.
func checkInfo(info string) error {
	fields := map[string]string{}
	for line := range strings.Lines(info) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		fields[name] = value
	}
	var major, minor int
	release := fields["redis_version"]
	if _, err := fmt.Sscanf(release, "%d.%d", &major, &minor); err != nil || major < 6 || major == 6 && minor < 2 {
		return fmt.Errorf("its version is %q, and 6.2 or later is needed", release)
	}
	if policy := fields["maxmemory_policy"]; strings.HasPrefix(policy, "allkeys-") && fields["maxmemory"] != "0" {
		return fmt.Errorf("its maxmemory-policy %s may evict slots that are in use; set it to noeviction", policy)
	}
	return nil
}
