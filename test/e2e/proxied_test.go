package e2e

import (
	"context"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
)

// The stored layout, as a proxy sees it.
const (
	recordsStream = "taskweir~RECORDS"
	recordReads   = "$JS.API.STREAM.MSG.GET." + recordsStream
	recordWrites  = "taskweir.store.records.>"
	intakePulls   = "$JS.API.CONSUMER.MSG.NEXT.>"
)

// A role is a kind of work that coordinators share.
type role int

const (
	admitsTasks role = 1 << iota
	servesClients
	servesWorkers
	everyRole = admitsTasks | servesClients | servesWorkers
)

// addProxiedCoordinator starts a coordinator that reaches NATS through a proxy, which
// leaves all but the given roles to the other coordinators.
func (s *system) addProxiedCoordinator(natsAddr string, roles role) *testbed.NATSProxy {
	s.t.Helper()
	proxy := testbed.NewNATSProxy(s.t, natsAddr)
	if roles&admitsTasks == 0 {
		proxy.Drop(testbed.ToServer, intakePulls)
	}
	if roles&servesClients == 0 {
		proxy.BlockSubscriptions(apiPrefix + ">")
	}
	if roles&servesWorkers == 0 {
		proxy.BlockSubscriptions("taskweir.worker.>")
	}
	co, err := coordinator.New(s.ctx, testbed.Connect(s.t, proxy.URL()), s.config)
	s.check(err)
	testbed.Background(s.t, "coordinator", co.Run)
	return proxy
}

// clustered starts a system whose streams have three replicas, and one coordinator
// behind a proxy. Its field nats is nil.
func clustered(t *testing.T) (*system, *testbed.NATSProxy) {
	t.Helper()
	addr := testbed.NATSCluster(t, t.TempDir())[0].Addr()
	ctx, cancel := context.WithTimeout(t.Context(), 2*testbed.Patience)
	t.Cleanup(cancel)
	s := &system{t: t, ctx: ctx, nc: testbed.Connect(t, "nats://"+addr)}
	s.config = coordinator.Config{Storage: broker.Config{Replicas: 3}, Lease: never, Logger: testbed.Logger(t)}
	s.client = s.newClient(s.nc, client.Config{})
	js, err := jetstream.New(s.nc)
	s.check(err)
	testbed.Eventually(t, "the cluster to elect a leader", func() bool {
		// A request that comes before the election is never answered.
		brief, cancel := context.WithTimeout(ctx, 500*time.Millisecond)
		defer cancel()
		_, err := js.AccountInfo(brief)
		return err == nil
	})
	return s, s.addProxiedCoordinator(addr, everyRole)
}
