//go:build unix

package faults

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/internal/testbed"
)

const adminTimeout = 2 * time.Second

// An admin is an operator's connection to JetStream, which no proxy breaks.
type admin struct {
	t  *testing.T
	nc *nats.Conn
	js jetstream.JetStream
}

func newAdmin(t *testing.T, nodes []*testbed.NATSNode) *admin {
	var addrs []string
	for _, node := range nodes {
		addrs = append(addrs, node.Addr())
	}
	nc := testbed.Connect(t, strings.Join(addrs, ","))
	js, err := jetstream.New(nc)
	if err != nil {
		t.Fatal(err)
	}
	return &admin{t, nc, js}
}

// streams returns the state of the streams by name, or nil unless all have a leader.
func (a *admin) streams() (streams []*jetstream.StreamInfo) {
	ctx, cancel := context.WithTimeout(a.t.Context(), adminTimeout)
	defer cancel()
	names := a.js.StreamNames(ctx)
	for name := range names.Name() {
		stream, err := a.js.Stream(ctx, name)
		if err != nil || stream.CachedInfo().Cluster.Leader == "" {
			cancel()
			continue // the lister must be drained
		}
		streams = append(streams, stream.CachedInfo())
	}
	if names.Err() != nil || ctx.Err() != nil {
		return nil
	}
	slices.SortFunc(streams, func(a, b *jetstream.StreamInfo) int { return strings.Compare(a.Config.Name, b.Config.Name) })
	return streams
}

func (a *admin) awaitStreams() (streams []*jetstream.StreamInfo) {
	testbed.Eventually(a.t, "every stream to have a leader", func() bool {
		streams = a.streams()
		return streams != nil
	})
	return streams
}

// stepDown makes the leader of a stream or consumer hand over to another node.
func (a *admin) stepDown(kind, name string) {
	testbed.Eventually(a.t, "the leader of "+name+" to step down", func() bool {
		var answer struct{ Success bool }
		reply, err := a.nc.Request("$JS.API."+kind+".LEADER.STEPDOWN."+name, nil, adminTimeout)
		return err == nil && json.Unmarshal(reply.Data, &answer) == nil && answer.Success
	})
}

// deleteStream tries until it has an answer. An earlier try may have succeeded without one.
func (a *admin) deleteStream(name string) {
	testbed.Eventually(a.t, name+" to be deleted", func() bool {
		ctx, cancel := context.WithTimeout(a.t.Context(), adminTimeout)
		defer cancel()
		err := a.js.DeleteStream(ctx, name)
		return err == nil || errors.Is(err, jetstream.ErrStreamNotFound)
	})
}

func (a *admin) deleteConsumers(name string) {
	testbed.Eventually(a.t, "the consumers of "+name+" to be deleted", func() bool {
		ctx, cancel := context.WithTimeout(a.t.Context(), adminTimeout)
		defer cancel()
		stream, err := a.js.Stream(ctx, name)
		if err != nil {
			return false
		}
		deleted := false
		for consumer := range stream.ConsumerNames(ctx).Name() {
			deleted = stream.DeleteConsumer(ctx, consumer) == nil
		}
		return deleted
	})
}

// replicasCurrent reports whether every node has its copy of every stream again, so
// that the next fault leaves a majority.
func (s *system) replicasCurrent() bool {
	streams := s.admin.streams()
	for _, stream := range streams {
		peers := stream.Cluster.Replicas
		if len(peers) != len(s.nats)-1 || slices.ContainsFunc(peers, func(p *jetstream.PeerInfo) bool { return !p.Current }) {
			return false
		}
	}
	return streams != nil
}

// leader returns a node that leads a stream of the main namespace, as breaking another proves little.
func (s *system) leader(victim int) *testbed.NATSNode {
	streams := slices.DeleteFunc(s.admin.awaitStreams(), func(stream *jetstream.StreamInfo) bool {
		return !strings.Contains(stream.Config.Name, string(mainNamespace))
	})
	name := pick(streams, victim).Cluster.Leader
	return s.nats[slices.IndexFunc(s.nats, func(node *testbed.NATSNode) bool { return node.Name() == name })]
}
