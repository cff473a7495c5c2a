package throttle

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	dialTimeout = 2 * time.Second
	// noRetries is how go-redis is told to send a command once. A step that ran
	// twice would hide the grants of its first run from the caller.
	noRetries = -1
)

var errReplicas = errors.New("options that send commands to replicas cannot be used")

// Access holds what is given beside a URL. Each field that is set wins over the URL.
type Access struct {
	// User and Password are for the servers that hold keys, not for sentinels.
	User, Password string
	TLS            *tls.Config
}

func (a Access) over(user, password string, config *tls.Config) (string, string, *tls.Config) {
	return cmp.Or(a.User, user), cmp.Or(a.Password, password), cmp.Or(a.TLS, config)
}

// newClient returns a client that never sends a script again after it may have
// run. It does after NOSCRIPT, MOVED and ASK, by which a server says that it has not.
func (t target) newClient() (redis.UniversalClient, error) {
	switch t.mode {
	case sentinel:
		o, err := t.sentinelOptions()
		if err != nil {
			return nil, err
		}
		client := newFailoverClient(o)
		client.AddHook(commandHook(keepMaxClients))
		return client, nil
	case cluster:
		o, err := t.clusterOptions()
		if err != nil {
			return nil, err
		}
		client := redis.NewClusterClient(o)
		client.OnNewNode(func(node *redis.Client) {
			node.AddHook(sendOnce{client})
			node.AddHook(quickDiscovery(discoveryTimeout(o.DialTimeout)))
			node.AddHook(commandHook(keepMaxClients))
		})
		return client, nil
	default:
		o, err := t.serverOptions()
		if err != nil {
			return nil, err
		}
		client := redis.NewClient(o)
		client.AddHook(commandHook(keepMaxClients))
		return client, nil
	}
}

func (t target) serverOptions() (*redis.Options, error) {
	o, err := redis.ParseURL(t.url.String())
	if err != nil {
		return nil, err
	}
	o.MaxRetries, o.DialerRetries, o.ContextTimeoutEnabled = noRetries, 1, true
	o.DialTimeout = cmp.Or(o.DialTimeout, dialTimeout)
	o.Username, o.Password, o.TLSConfig = t.access.over(o.Username, o.Password, o.TLSConfig)
	return o, nil
}

func (t target) sentinelOptions() (*redis.FailoverOptions, error) {
	u, query := *t.url, t.url.Query()
	master, db, _ := strings.Cut(strings.TrimPrefix(u.Path, "/"), "/")
	if master == "" {
		return nil, errors.New("the master's name is missing: want " + sentinelForm)
	}
	username, password := query.Get("sentinel_username"), query.Get("sentinel_password")
	query.Del("sentinel_username")
	query.Del("sentinel_password")
	u.Path, u.RawQuery = "/"+db, query.Encode()

	o, err := redis.ParseFailoverURL(u.String())
	switch {
	case err != nil && password != "":
		// After an unescaped "&", the option that err names is a piece of the password.
		return nil, errors.New("the database number or an option is wrong, or sentinel_password is not percent-encoded")
	case err != nil:
		return nil, err
	case o.ReplicaOnly || o.RouteByLatency || o.RouteRandomly:
		return nil, errReplicas
	}
	o.MasterName, o.SentinelAddrs = master, slices.Concat(t.addrs, o.SentinelAddrs[1:])
	// go-redis takes the credentials before the "@" for those of the sentinels.
	o.Username, o.Password = cmp.Or(o.SentinelUsername, o.Username), cmp.Or(o.SentinelPassword, o.Password)
	o.SentinelUsername, o.SentinelPassword = username, password
	o.MaxRetries, o.DialerRetries, o.ContextTimeoutEnabled = noRetries, 1, true
	o.DialTimeout = cmp.Or(o.DialTimeout, dialTimeout)
	verifyEachHost(o.TLSConfig)
	o.Username, o.Password, o.TLSConfig = t.access.over(o.Username, o.Password, o.TLSConfig)
	return o, nil
}

func (t target) clusterOptions() (*redis.ClusterOptions, error) {
	if db := strings.Trim(t.url.Path, "/"); db != "" && db != "0" {
		return nil, errors.New("a Cluster has only database 0: want " + clusterForm)
	}
	o, err := redis.ParseClusterURL(t.url.String())
	switch {
	case err != nil:
		return nil, err
	case o.ReadOnly || o.RouteByLatency || o.RouteRandomly:
		return nil, errReplicas
	}
	o.Addrs = slices.Concat(t.addrs, o.Addrs[1:])
	o.DisableRoutingPolicies = true // A script goes to the master of its keys, and there is no other command.
	o.MaxRetries, o.DialerRetries, o.ContextTimeoutEnabled = noRetries, 1, true
	o.DialTimeout = cmp.Or(o.DialTimeout, dialTimeout)
	verifyEachHost(o.TLSConfig)
	o.Username, o.Password, o.TLSConfig = t.access.over(o.Username, o.Password, o.TLSConfig)
	return o, nil
}

// verifyEachHost checks each server's certificate against the address that was
// dialed, where go-redis would check them all against one host of the URL.
func verifyEachHost(config *tls.Config) {
	if config != nil {
		config.ServerName = ""
	}
}

// sendOnce is a hook for the nodes of a Cluster. The cluster client has one loop
// for following redirects, which is needed, and for resending after a broken
// connection, which MaxRetries does not stop. So the hook hides the kind of such
// an error from it.
type sendOnce struct{ cluster *redis.ClusterClient }

func (sendOnce) DialHook(next redis.DialHook) redis.DialHook { return next }

func (h sendOnce) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error { return h.final(ctx, cmd, next(ctx, cmd)) }
}

// ProcessPipelineHook covers a script that follows an ASK: it is sent behind ASKING.
func (h sendOnce) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		return h.final(ctx, cmds[len(cmds)-1], next(ctx, cmds))
	}
}

// final turns an error that is not a server's answer to a script into plain text.
func (h sendOnce) final(ctx context.Context, cmd redis.Cmder, err error) error {
	if _, answered := errors.AsType[redis.Error](err); err == nil || answered || !strings.HasPrefix(cmd.Name(), "eval") {
		return err
	}
	// The node may be gone for good, and then no redirect will name its successor.
	h.cluster.ReloadState(ctx)
	return cmp.Or(ctx.Err(), errors.New(err.Error()))
}
