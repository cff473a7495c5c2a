package store

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/internal/bundle"
	"github.com/taskweir/taskweir/internal/record"
)

const (
	// Reading a stream in batches without a consumer came with NATS 2.11.
	minMajor, minMinor = 2, 11
	minPayload         = 1 << 20

	formatKey = "taskweir.format"

	minIntakeBytes, maxIntakeBytes = 4 << 20, 256 << 20
	maxBundlesBytes                = 1 << 30

	// setUpTimeout is how long a cluster gets to elect its leaders.
	setUpTimeout = 30 * time.Second
)

func checkServer(version string, maxPayload int64) error {
	var major, minor int
	if _, err := fmt.Sscanf(version, "%d.%d", &major, &minor); err != nil {
		return errors.New("not connected to a NATS server")
	}
	if major < minMajor || major == minMajor && minor < minMinor {
		return fmt.Errorf("the NATS server is version %s, and Taskweir needs %d.%d or later", version, minMajor, minMinor)
	}
	if maxPayload < minPayload {
		return fmt.Errorf("the NATS server's max_payload is %d bytes, and Taskweir needs %d or more", maxPayload, minPayload)
	}
	return nil
}

// setUp creates the streams. It tries again while JetStream is busy with an election, or with
// another coordinator that creates the same streams.
func (s *Store) setUp(ctx context.Context, cfg broker.Config) error {
	for giveUp := time.Now().Add(setUpTimeout); ; {
		err := s.createAll(ctx, cfg)
		if err == nil || !transient(err) || time.Now().After(giveUp) || ctx.Err() != nil {
			return err
		}
		select {
		case <-ctx.Done():
		case <-time.After(100 * time.Millisecond):
		}
	}
}

func transient(err error) bool {
	if api, ok := errors.AsType[*jetstream.APIError](err); ok {
		switch api.ErrorCode {
		case codeClusterUnavailable, codeNoPeers, jetstream.JSErrCodeStreamNameInUse, jetstream.JSErrCodeStreamNotFound:
			return true
		default:
			return false
		}
	}
	return errors.Is(err, errNoAnswer) || errors.Is(err, context.DeadlineExceeded)
}

func (s *Store) createAll(ctx context.Context, cfg broker.Config) error {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	if _, err := s.js.AccountInfo(ctx); err != nil {
		return fmt.Errorf("JetStream is not available (is the server started with -js?): %w", err)
	}
	// The intake comes last: once it exists, clients are told that their tasks are safe.
	for _, config := range []jetstream.StreamConfig{
		{Name: s.meta.name, Subjects: []string{s.meta.prefix + ">"}, MaxMsgsPerSubject: 1},
		{Name: s.records.name, Subjects: []string{s.records.prefix + ">"}, MaxMsgsPerSubject: 1, AllowDirect: true},
		{Name: s.blobs.name, Subjects: []string{s.blobs.prefix + ">"}},
		{Name: s.tags.name, Subjects: []string{s.tags.prefix + ">"}, AllowDirect: true},
		{
			Name: s.intake.name, Subjects: []string{s.namespace.Submit()},
			Retention: jetstream.WorkQueuePolicy, Discard: jetstream.DiscardNew, MaxMsgSize: maxIntakeMessage,
			MaxBytes: min(max(cfg.MaxBytes, minIntakeBytes), maxIntakeBytes),
		},
	} {
		if err := s.ensure(ctx, ours(config, cfg)); err != nil {
			return fmt.Errorf("set up the stream %s: %w", config.Name, err)
		}
	}
	if err := s.createBundles(ctx, cfg); err != nil {
		return fmt.Errorf("set up the object store of bundles: %w", err)
	}
	return s.createConsumer(ctx)
}

// createBundles creates the object store that clients upload code to. It reserves storage after
// the intake does. If the server has none left, the coordinator runs without the object store.
func (s *Store) createBundles(ctx context.Context, cfg broker.Config) error {
	config := bundle.Stream(s.namespace)
	config.MaxBytes = min(max(cfg.MaxBytes/8, minIntakeBytes), maxBundlesBytes)
	if err := s.ensure(ctx, ours(config, cfg)); !hasCode(err, codeNoStorage) && !hasCode(err, codeNoPeers) {
		return err
	}
	return nil
}

func ours(config jetstream.StreamConfig, cfg broker.Config) jetstream.StreamConfig {
	config.Replicas = cfg.Replicas
	config.Metadata = map[string]string{formatKey: strconv.Itoa(record.Format)}
	return config
}

// ensure creates a stream, or checks the one that exists and sets its replicas.
func (s *Store) ensure(ctx context.Context, config jetstream.StreamConfig) error {
	existing, err := s.js.Stream(ctx, config.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return s.create(ctx, config)
	}
	if err != nil {
		return err
	}
	found := existing.CachedInfo().Config
	switch format, err := strconv.Atoi(found.Metadata[formatKey]); {
	case err != nil:
		return errors.New("it exists, and Taskweir did not make it; choose another namespace")
	case format > record.Format:
		return fmt.Errorf("it has storage format %d, and this version of Taskweir reads up to format %d; upgrade Taskweir",
			format, record.Format)
	}
	if config.Replicas != 0 && config.Replicas != found.Replicas {
		found.Replicas = config.Replicas
		_, err = s.js.UpdateStream(ctx, found)
	}
	return err
}

// create makes a stream. A size limit reserves that much of the server's
// storage, so it is lowered until it fits.
func (s *Store) create(ctx context.Context, config jetstream.StreamConfig) error {
	for {
		_, err := s.js.CreateStream(ctx, config)
		if config.MaxBytes <= minIntakeBytes || !hasCode(err, codeNoStorage) && !hasCode(err, codeNoPeers) {
			return err
		}
		config.MaxBytes = max(config.MaxBytes/8, minIntakeBytes)
	}
}
