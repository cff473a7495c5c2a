package store

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker/store/internal/layout"
	"github.com/taskweir/taskweir/internal/loop"
)

const (
	clusterReplicas = 3
	// peersTimeout is how long a cluster that has just started gets to gather three servers.
	peersTimeout = 5 * time.Second
	// electionTimeout is how long to wait for an answer that an election may have swallowed.
	electionTimeout = 2 * time.Second
)

// copies is what a mender knows of the streams' replicas.
type copies struct {
	// shortSince is when the cluster first had too few servers for a new stream, or zero.
	shortSince time.Time
	// copying says that the replicas were raised, and that the new ones are not yet complete.
	copying bool
}

// chooseReplicas returns the replicas of the streams that are made now. The first stream that exists
// decides for the others, so coordinators that start together agree.
func (m *mender) chooseReplicas(account *jetstream.AccountInfo, found layout.Streams) int {
	if !m.started && m.cfg.Replicas != 0 {
		return m.cfg.Replicas
	}
	for _, role := range layout.Roles {
		if info := found[role]; info != nil {
			m.shortSince = time.Time{}
			return info.Config.Replicas
		}
	}
	limits, err := layout.AccountFor(account, clusterReplicas)
	allowed := err == nil && layout.Space{Account: limits, Unreserved: layout.Unlimited}.Check() == nil
	tooFewServers := !m.shortSince.IsZero() && time.Since(m.shortSince) > peersTimeout
	if m.clustered && allowed && !tooFewServers {
		return cmp.Or(m.cfg.Replicas, clusterReplicas)
	}
	return cmp.Or(m.cfg.Replicas, 1)
}

// noteShortage notes whether a stream was refused for lack of servers.
func (m *mender) noteShortage(err error) {
	if hasCode(err, codeNoPeers) && m.shortSince.IsZero() {
		m.shortSince = time.Now()
	}
}

// awaitCopies gives new replicas some time to be filled, and warns if that is not enough.
func (m *mender) awaitCopies(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, setUpTimeout)
	defer cancel()
	for m.copying && ctx.Err() == nil {
		loop.Sleep(ctx, setUpPause)
		brief, cancel := context.WithTimeout(ctx, electionTimeout)
		_ = m.inspect(brief) // a stream has no leader for a moment while it grows
		cancel()
	}
	if m.copying {
		m.note(slog.LevelWarn, "the new copies of the storage are not complete yet; until the log says that they are, keep all NATS servers up")
	}
}

// watchCopies notices when new replicas are complete.
func (m *mender) watchCopies(found layout.Streams, consumer *jetstream.ConsumerInfo) {
	want := cmp.Or(m.cfg.Replicas, found[layout.Records].Config.Replicas)
	complete := replicated(consumer.Cluster, want)
	for _, info := range found {
		complete = complete && replicated(info.Cluster, want)
		// Another coordinator may have raised the replicas.
		m.copying = m.copying || !m.started && info.Cluster != nil && info.Cluster.Desired != nil && info.State.Msgs > 0
	}
	if m.copying && complete {
		m.copying = false
		m.note(slog.LevelInfo, "the new copies of the storage are complete")
	}
}

func replicated(cluster *jetstream.ClusterInfo, want int) bool {
	behind := func(peer *jetstream.PeerInfo) bool { return !peer.Current || peer.Offline || peer.Pending }
	return cluster != nil && cluster.Desired == nil && len(cluster.Replicas)+1 >= want && !slices.ContainsFunc(cluster.Replicas, behind)
}
