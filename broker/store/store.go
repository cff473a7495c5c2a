// Package store keeps a namespace's data in JetStream, in five streams:
//
//   - the intake holds submissions until a coordinator has made their records;
//   - the records stream holds the current version of each record, and the index;
//   - the blobs stream holds the values that are too large for their record;
//   - the tags stream lists the records of each job and environment;
//   - the meta stream holds small documents: control, retention, the roster and schedules.
//
// It is the coordinator's only way to JetStream. It works on internal types, so it is
// not for use by other programs, and its API may change in any release.
package store

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/broker/store/internal/layout"
	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/schema"
)

// A Store is one coordinator's access to the streams. It is safe for concurrent use.
type Store struct {
	js     jetstream.JetStream
	pipe   *pipe
	clock  clock
	cache  cache
	locks  locks
	damage damage
	// clustered says that a stream is on a cluster, where it can have a deposed leader.
	clustered atomic.Bool
	shutdown  loop.Shutdown
	format    atomic.Int64 // see [Store.Format]

	namespace                          schema.Namespace
	intake, records, blobs, tags, meta stream
	reader                             reader

	// Inspection rings when the streams may need [Store.Mend].
	Inspection loop.Alarm
	mender     *mender
	room       room
	// fenceMissed says that a read found no fence, which shows that the records were purged.
	fenceMissed atomic.Bool

	// Unsaved rings when it is time for [Store.SaveIndex].
	Unsaved loop.Alarm
	unsaved unsaved
}

// A stream is a JetStream stream and the prefix of the subjects in it.
type stream struct{ name, prefix string }

func streamOf(ns schema.Namespace, role layout.Role) stream {
	return stream{name: layout.Stream(ns, role).Name, prefix: layout.Prefix(ns, role)}
}

// Open checks the server, and creates whatever streams are missing. Any number
// of coordinators may do so at once. now is the local clock, and shutdown ends the
// waits for the intake.
func Open(ctx context.Context, nc *nats.Conn, ns schema.Namespace, cfg broker.Config, now func() time.Time, shutdown loop.Shutdown) (*Store, error) {
	if err := checkServer(nc.ConnectedServerVersion(), nc.MaxPayload()); err != nil {
		return nil, err
	}
	js, err := jetstream.New(nc)
	if err != nil {
		return nil, fmt.Errorf("open JetStream: %w", err)
	}
	s := &Store{
		js:        js,
		clock:     clock{local: now},
		shutdown:  shutdown,
		namespace: ns,
		intake:    streamOf(ns, layout.Intake),
		records:   streamOf(ns, layout.Records),
		blobs:     streamOf(ns, layout.Blobs),
		tags:      streamOf(ns, layout.Tags),
		meta:      streamOf(ns, layout.Meta),
	}
	if s.pipe, err = newPipe(nc, ns); err != nil {
		return nil, err
	}
	s.mender = &mender{store: s, cfg: cfg, streams: layout.Streams{}, said: map[string]bool{}}
	if err := s.setUp(ctx); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Close releases the store's subscription.
func (s *Store) Close() { s.pipe.close() }

// info asks a stream's leader for its state, and sets the clock by the answer.
func (s *Store) info(ctx context.Context, of stream, filter string) (*jetstream.StreamInfo, error) {
	type request struct {
		Filter string `json:"subjects_filter,omitzero"`
	}
	sent := s.clock.local()
	info, err := call[jetstream.StreamInfo](ctx, s.pipe, "STREAM.INFO."+of.name, request{filter})
	if err != nil {
		return nil, err
	}
	if info.Config.Replicas > 1 && (info.Cluster == nil || info.Cluster.Leader == "") { // then any replica answers, however far behind
		return nil, fmt.Errorf("%w: a stream has no leader, or is gone", errNoAnswer)
	}
	if info.Cluster != nil && (info.Cluster.Name != "" || info.Config.Replicas > 1) {
		s.clustered.Store(true)
	}
	s.clock.observe(sent, info.TimeStamp)
	return info, nil
}
