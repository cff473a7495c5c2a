package coordinator

import (
	"context"
	"testing"
	"time"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

// A rig is real servers, for the tests that need a coordinator's insides. Most
// of its behaviour is tested from outside, under test/.
type rig struct {
	t         *testing.T
	nats      *testbed.NATSServer
	redis     *testbed.RedisServer
	namespace schema.Namespace
	client    *client.Client
}

func newRig(t *testing.T) *rig {
	t.Helper()
	return (&rig{nats: testbed.NATS(t), redis: testbed.Redis(t)}).in(t, "test")
}

// in returns a rig for another test and namespace on the same servers.
func (r *rig) in(t *testing.T, namespace string) *rig {
	t.Helper()
	r = &rig{t: t, nats: r.nats, redis: r.redis, namespace: schema.Namespace(namespace)}
	var err error
	if r.client, err = client.New(r.nats.Connect(t), client.Config{Namespace: r.namespace, RetryFor: testbed.Patience}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.client.Close)
	return r
}

func (r *rig) context() context.Context {
	ctx, cancel := context.WithTimeout(r.t.Context(), testbed.Patience)
	r.t.Cleanup(cancel)
	return ctx
}

// run runs a part until the test ends.
func (r *rig) run(part func(context.Context) error) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- part(ctx) }()
	r.t.Cleanup(func() {
		cancel()
		if err := <-done; err != nil {
			r.t.Errorf("Run: %v", err)
		}
	})
}

func (r *rig) config(cfg Config) Config {
	cfg.Namespace, cfg.Redis, cfg.Logger = r.namespace, r.redis.URL(), testbed.Logger(r.t)
	return cfg
}

func (r *rig) coordinator(cfg Config, now func() time.Time) *Coordinator {
	r.t.Helper()
	c, err := open(r.context(), r.nats.Connect(r.t), r.config(cfg), now, openThrottle)
	if err != nil {
		r.t.Fatal(err)
	}
	r.run(c.Run)
	return c
}

func (r *rig) worker() *worker.Worker {
	r.t.Helper()
	w, err := worker.New(r.nats.Connect(r.t), worker.Config{Namespace: r.namespace, Concurrency: 100, Logger: testbed.Logger(r.t)})
	if err != nil {
		r.t.Fatal(err)
	}
	r.run(w.Run)
	return w
}
