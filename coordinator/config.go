package coordinator

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/field"
	"github.com/taskweir/taskweir/schema"
)

// The defaults of [Config].
const (
	DefaultMaxBatch = 256
	DefaultLease    = 30 * time.Second
)

// minLease leaves a worker time for a few heartbeats in each lease.
const minLease = 500 * time.Millisecond

// Config configures a [Coordinator]. The zero value is a single coordinator
// without limits in the default namespace.
type Config struct {
	Namespace schema.Namespace
	// Redis is the URL of the Redis in which replicas count slots together. If it
	// is empty, slots are counted in this process, and the namespace can have no
	// other coordinator. The forms, each also with rediss for TLS, are:
	//
	//	redis://[user:password@]host[:port][/db]
	//	redis+sentinel://[user:password@]host:port,host:port/MASTER[/db]
	//	redis+cluster://[user:password@]host:port,host:port
	Redis string
	// RedisUser and RedisPassword take the place of those in the URL.
	RedisUser, RedisPassword string
	// RedisTLS, if set, is used for every Redis server and sentinel, whatever the
	// URL's scheme.
	RedisTLS *tls.Config
	// Storage sets replication, size and retention.
	Storage broker.Config

	// MaxRunning limits the tasks that run at once, over all workers. Zero means
	// no limit.
	//
	// All the limits here are defaults: those of the replica that started last hold
	// for all, unless a limits request has set others.
	MaxRunning int
	// MaxRunningType limits the tasks of each listed type that run at once. Zero
	// means no limit.
	MaxRunningType map[string]int
	// MaxRunningPerKey, MaxRate, MaxBacklog and Selection set, by type, the fields
	// PerKey, Rate, Backlog and Selection of [schema.TypeLimits].
	MaxRunningPerKey map[string]int
	MaxRate          map[string]schema.Rate
	MaxBacklog       map[string]int
	Selection        map[string]schema.Selection
	// MaxBatch limits the tasks in one batch to a worker. Zero means DefaultMaxBatch.
	MaxBatch int
	// Lease is how long a silent worker keeps its tasks. Zero means DefaultLease.
	Lease time.Duration

	// ReplyPrefixes lists what a reply subject may start with, so that no client
	// can make a coordinator publish elsewhere. Each ends in a dot. Empty means
	// "_INBOX." and the namespace followed by ".reply.".
	ReplyPrefixes []string
	// Logger defaults to [slog.Default].
	Logger *slog.Logger
}

func (c Config) withDefaults() Config {
	s := &c.Storage
	s.MaxBytes = cmp.Or(s.MaxBytes, broker.DefaultMaxBytes)
	s.KeepCompleted.Count = cmp.Or(s.KeepCompleted.Count, broker.DefaultKeepCompleted)
	s.KeepCompleted.Age = cmp.Or(s.KeepCompleted.Age, broker.DefaultKeepCompletedFor)
	s.KeepFailed.Count = cmp.Or(s.KeepFailed.Count, broker.DefaultKeepFailed)
	s.KeepFailed.Age = cmp.Or(s.KeepFailed.Age, broker.DefaultKeepFailedFor)
	c.MaxBatch = cmp.Or(c.MaxBatch, DefaultMaxBatch)
	c.Lease = cmp.Or(c.Lease, DefaultLease)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	if len(c.ReplyPrefixes) == 0 {
		c.ReplyPrefixes = []string{"_INBOX.", c.Namespace.String() + ".reply."}
	}
	return c
}

func (c Config) validate() error {
	switch {
	case c.MaxRunning < 0:
		return fmt.Errorf("the limit on running tasks must not be negative: %d", c.MaxRunning)
	case c.MaxBatch < 0:
		return fmt.Errorf("the limit on a batch must not be negative: %d", c.MaxBatch)
	case c.Lease < minLease:
		return fmt.Errorf("the lease must be at least %v, not %v", minLease, c.Lease)
	}
	for typ, limit := range c.MaxRunningType {
		if err := schema.ValidateType(typ); err != nil {
			return fmt.Errorf("limit on a type: %w", err)
		}
		if limit < 0 {
			return fmt.Errorf("the limit on type %q must not be negative: %d", typ, limit)
		}
	}
	if err := new(c.limits()).Validate(); err != nil {
		return fmt.Errorf("limits: %s", transport.Coded(err).Message)
	}
	for _, prefix := range c.ReplyPrefixes {
		if !strings.HasSuffix(prefix, ".") || field.CheckSubject(prefix+"x") != nil {
			return fmt.Errorf(`reply prefix %q must be the start of a subject and end in a dot, like "_INBOX."`, prefix)
		}
	}
	return cmp.Or(c.Namespace.Validate(), c.Storage.Validate())
}

// limits returns the default limits.
func (c Config) limits() schema.LimitsRequest {
	types := map[string]schema.TypeLimitsRequest{}
	setByType(types, c.MaxRunningType, func(t *schema.TypeLimitsRequest, n *int) { t.Running = n })
	setByType(types, c.MaxRunningPerKey, func(t *schema.TypeLimitsRequest, n *int) { t.PerKey = n })
	setByType(types, c.MaxRate, func(t *schema.TypeLimitsRequest, rate *schema.Rate) { t.Rate = rate })
	setByType(types, c.MaxBacklog, func(t *schema.TypeLimitsRequest, n *int) { t.Backlog = n })
	setByType(types, c.Selection, func(t *schema.TypeLimitsRequest, s *schema.Selection) { t.Selection = s })
	return schema.LimitsRequest{Global: &c.MaxRunning, Batch: &c.MaxBatch, Types: types}
}

func setByType[T any](types map[string]schema.TypeLimitsRequest, values map[string]T, set func(*schema.TypeLimitsRequest, *T)) {
	for typ, value := range values {
		t := types[typ]
		set(&t, &value)
		types[typ] = t
	}
}
