package streams

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

// cluster starts NATS servers, and returns them by name with a system that knows them all.
func cluster(t *testing.T, size int, jetStream string) (*system, map[string]*server.Server) {
	t.Helper()
	var routes, urls []string
	for range size {
		routes = append(routes, testbed.FreeAddr(t))
	}
	nodes := map[string]*server.Server{}
	for i, route := range routes {
		name, addr := fmt.Sprint("node-", i), testbed.FreeAddr(t)
		nodes[name] = startNATS(t, addr, jetStream, fmt.Sprintf("server_name: %s\ncluster {name: test, listen: %q, routes: [\"nats://%s\"]}",
			name, route, strings.Join(routes, `", "nats://`)))
		urls = append(urls, "nats://"+addr)
	}
	testbed.Eventually(t, "the cluster to gather", func() bool {
		for _, node := range nodes {
			if len(node.JetStreamClusterPeers()) == size {
				return true
			}
		}
		return false
	})
	return newSystem(t, strings.Join(urls, ",")), nodes
}

func (s *system) wantCopies(n int) {
	s.Helper()
	for _, name := range allStreams {
		if got := s.stream(name).CachedInfo().Config.Replicas; got != n {
			s.Errorf("%s has %d replicas, want %d", name, got, n)
		}
	}
	if warned := strings.Contains(s.logged(), "storage has one copy"); warned != (n == 1) {
		s.Errorf("with %d copies, the log warns of a single one: %v", n, warned)
	}
}

func TestNewStorageOnAClusterHasThreeCopies(t *testing.T) {
	t.Parallel()
	s, _ := cluster(t, 3, "max_file_store: 48MB")
	s.addCoordinator()
	s.wantCopies(3)
	s.awaitLog("max_file_store leaves too little room")
	if placement := s.stream(meta).CachedInfo().Config.Placement; placement != nil {
		t.Errorf("measuring the servers has left the placement %+v", placement)
	}
	s.addWorker()
	s.echo("before", "a")

	s.check(s.js.DeleteStream(s.ctx, records))
	s.awaitLog(records + " was deleted")
	s.echo("after", "b")
	s.wantCopies(3)
}

func TestAClusterOfTwoGetsOneCopyAndAWarning(t *testing.T) {
	t.Parallel()
	s, _ := cluster(t, 2, "")
	s.addCoordinator()
	s.wantCopies(1)
}

func TestASingleServerGetsOneCopyAndNoWarning(t *testing.T) {
	t.Parallel()
	s := newSystem(t, testbed.NATS(t).URL())
	s.addCoordinator()
	if log := s.logged(); log != "" {
		t.Errorf("the log says: %s", log)
	}
}

func TestRaisingTheReplicasWaitsForTheCopies(t *testing.T) {
	t.Parallel()
	s, _ := cluster(t, 3, "")
	s.config.Storage.Replicas = 1
	_, stop := s.addCoordinator()
	s.submit(schema.Submission{Type: "echo", ID: "kept", Args: text("a", large)})
	s.awaitQueued(1)
	stop()
	s.config.Storage.Replicas = 0
	_, stop = s.addCoordinator()
	s.wantCopies(1)
	stop()

	s.config.Storage.Replicas = 3
	s.addCoordinator()
	if log := s.logged(); !strings.Contains(log, "copies of the storage are complete") && !strings.Contains(log, "are not complete yet") {
		t.Fatal("the coordinator is ready, and has said nothing of the copies")
	}
	s.awaitLog("copies of the storage are complete")
	for _, name := range allStreams {
		if peers := s.stream(name).CachedInfo().Cluster.Replicas; len(peers) != 2 {
			t.Errorf("%s has %d followers", name, len(peers))
		}
	}
	s.addWorker()
	s.wantEcho("kept", "a")
}

func TestADeadServerWithTheOnlyCopyIsNamed(t *testing.T) {
	t.Parallel()
	s, nodes := cluster(t, 3, "")
	s.config.Storage.Replicas = 1
	co, _ := s.addCoordinator()
	stopNATS(nodes[s.stream(intake).CachedInfo().Cluster.Leader])

	testbed.Eventually(t, "a submission to name the cause", func() bool {
		ctx, cancel := context.WithTimeout(s.ctx, 300*time.Millisecond)
		defer cancel()
		_, err := s.client.Publish(ctx, schema.Submission{Type: "echo"})
		return err != nil && strings.Contains(err.Error(), "the NATS server that stores them is down")
	})
	s.awaitUnready(co, "the streams in JetStream cannot be used")
	if strings.Contains(s.logged(), "made again") {
		t.Error("a stream that is only out of reach was taken for lost")
	}
}
