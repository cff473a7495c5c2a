package throttle

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/taskweir/taskweir/internal/loop"
)

const openTimeout = 5 * time.Second

var (
	errSentinel    = errors.New("it is a Sentinel: write " + sentinelForm)
	errClusterNode = errors.New("it is a node of a Cluster: write " + clusterForm)
	errNoExists    = errors.New("the Redis user may not run EXISTS, so a deleted key can go unnoticed; add +exists to its ACL")
)

// A serverInfo is the fields of an answer to INFO.
type serverInfo map[string]string

func parseInfo(text string) serverInfo {
	info := serverInfo{}
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		info[name] = value
	}
	return info
}

// info asks the server that holds the keys.
func (r *Redis) info(ctx context.Context) (serverInfo, error) {
	server := r.client
	if nodes, ok := server.(*redis.ClusterClient); ok {
		master, err := nodes.MasterForKey(ctx, r.lockKeys[0])
		if err != nil {
			return nil, err
		}
		server = master
	}
	text, err := server.Info(ctx).Result()
	return parseInfo(text), err
}

// checkServer checks that the server can hold a throttle.
func (r *Redis) checkServer(ctx context.Context, reachedAs mode) error {
	ctx, cancel := context.WithTimeout(ctx, openTimeout)
	defer cancel()
	info, err := r.info(ctx)
	for reachedAs != standalone && timedOut(err) && ctx.Err() == nil { // all were slower than discoveryTimeout
		info, err = r.info(ctx)
	}
	switch {
	case err != nil:
		return explainInfoError(err, reachedAs)
	case reachedAs != sentinel && info.isSentinel():
		return errSentinel
	case reachedAs != cluster && info["cluster_enabled"] == "1":
		return errClusterNode
	}
	if err := errors.Join(info.checkVersion(), info.checkEviction()); err != nil {
		return err
	}
	r.evicted.Store(info.evicted())
	hasExists, err := r.checkCommands(ctx)
	if !hasExists {
		r.warning = errNoExists
	}
	return err
}

func timedOut(err error) bool {
	return errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded)
}

func explainInfoError(err error, reachedAs mode) error {
	text := strings.ToLower(strings.ReplaceAll(err.Error(), "`", "'")) // Redis 6.2 quotes with backticks
	cause := nameCause(err)
	switch {
	case errors.Is(err, redis.Nil):
		return errors.New("the sentinels know no master of that name")
	case strings.Contains(text, "select is not allowed in cluster mode"):
		return errClusterNode
	case reachedAs == standalone && strings.Contains(text, "unknown command 'select'"):
		return errSentinel
	case cause.Code == codeDenied && strings.Contains(text, "'info'"):
		return fmt.Errorf("it forbids INFO, without which a failover would go unnoticed: %w", err)
	case cause.Code == codeUnreachable:
		return err
	default:
		return cause
	}
}

// checkFitForEpoch refuses a server on which a new epoch would soon end like the last.
func (r *Redis) checkFitForEpoch(ctx context.Context) error {
	if _, err := r.checkCommands(ctx); err != nil {
		return err
	}
	info, err := r.info(ctx)
	if err != nil {
		return nameCause(err)
	}
	if evictedBefore := r.evicted.Swap(info.evicted()); evictedBefore != info.evicted() {
		return info.checkEviction()
	}
	return nil
}

// checkCommands fails if scripts may not use a command that they need. They can do without EXISTS.
func (r *Redis) checkCommands(ctx context.Context) (hasExists bool, err error) {
	failures, err := checkScript.Run(ctx, r.client, r.checkKeys).StringSlice()
	if err != nil {
		return false, nameCause(err)
	}
	hasExists = true
	for failure := range slices.Chunk(failures, 2) {
		command, reason := failure[0], failure[len(failure)-1]
		if command != "EXISTS" {
			return false, commandRefused(command, reason)
		}
		hasExists = false
	}
	return hasExists, nil
}

// isSentinel knows the field by the names that Redis and Valkey give it.
func (info serverInfo) isSentinel() bool {
	return info["redis_mode"] == "sentinel" || info["server_mode"] == "sentinel"
}

func (info serverInfo) checkVersion() error {
	var major, minor int
	release := info["redis_version"]
	if _, err := fmt.Sscanf(release, "%d.%d", &major, &minor); err != nil || major < 6 || major == 6 && minor < 2 {
		return fmt.Errorf("its version is %q, and 6.2 or later is needed", release)
	}
	return nil
}

// checkEviction allows the volatile policies: they evict only keys that expire, and ours never do.
func (info serverInfo) checkEviction() error {
	policy := info["maxmemory_policy"]
	if !strings.HasPrefix(policy, "allkeys-") || info["maxmemory"] == "0" {
		return nil
	}
	return &loop.Cause{Code: codeEvicts, Message: fmt.Sprintf("the maxmemory-policy of Redis, %s, may evict slots that are in use; set it to noeviction", policy)}
}

func (info serverInfo) evicted() int64 {
	count, _ := strconv.ParseInt(info["evicted_keys"], 10, 64) // zero if the server does not say
	return count
}
