package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// startNATS starts a server for each replica, and returns their addresses with commas between them.
func startNATS(ctx context.Context, r *rig, s setup) (string, error) {
	nodes := max(s.Replicas, 1)
	addresses, err := freeAddresses(2 * nodes)
	if err != nil {
		return "", err
	}
	if nodes > 1 {
		s.Routes = addresses[nodes:]
	}
	for node := range nodes {
		s.Node, s.NATS = node, addresses[node]
		if _, err := r.startRole(ctx, "nats", s); err != nil {
			return "", err
		}
	}
	urls := strings.Join(addresses[:nodes], ",")
	if nodes == 1 {
		return urls, nil
	}
	return urls, awaitCluster(ctx, urls, nodes)
}

// awaitCluster returns once the cluster can place a stream on all of its nodes.
func awaitCluster(ctx context.Context, urls string, nodes int) error {
	nc, err := nats.Connect(urls)
	if err != nil {
		return err
	}
	defer nc.Close()
	js, err := jetstream.New(nc)
	if err != nil {
		return err
	}
	return until(ctx, func() error {
		// A cluster without a leader does not answer.
		ctx, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		if _, err := js.CreateStream(ctx, jetstream.StreamConfig{Name: "probe", Replicas: nodes}); err != nil {
			return err
		}
		return js.DeleteStream(ctx, "probe")
	})
}

// runNATS is nats-server with JetStream on. It syncs every second, as the stores of the peers do.
func runNATS(ctx context.Context, s setup) (sample, error) {
	opts, err := natsOptions(s)
	if err != nil {
		return nil, err
	}
	ns, err := server.NewServer(opts)
	if err != nil {
		return nil, err
	}
	ns.Start()
	defer ns.Shutdown()
	if !ns.ReadyForConnections(time.Minute) {
		return nil, fmt.Errorf("NATS did not start on %s", s.NATS)
	}
	announceReady()
	<-ctx.Done()
	if s.Load != "stored" {
		return nil, nil
	}
	// The second collection frees what the first took out of sync.Pools.
	runtime.GC()
	runtime.GC()
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	return sample{liveHeap: float64(memory.HeapAlloc) / 1e6}, nil
}

func natsOptions(s setup) (*server.Options, error) {
	name := fmt.Sprint("nats", s.Node)
	port, err := portOf(s.NATS)
	if err != nil {
		return nil, err
	}
	opts := &server.Options{
		ServerName: name, Host: loopback, Port: port, NoSigs: true,
		JetStream: true, StoreDir: filepath.Join(os.Getenv(dirVariable), name), SyncInterval: time.Second,
	}
	if s.Routes == nil {
		return opts, nil
	}
	port, err = portOf(s.Routes[s.Node])
	opts.Cluster = server.ClusterOpts{Name: "bench", Host: loopback, Port: port}
	opts.Routes = server.RoutesFromStr("nats://" + strings.Join(s.Routes, ",nats://"))
	return opts, err
}

func portOf(address string) (int, error) {
	_, port, err := net.SplitHostPort(address)
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(port)
}
