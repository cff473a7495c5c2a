package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker/store/internal/layout"
	"github.com/taskweir/taskweir/internal/loop"
)

const (
	// Reading a stream in batches without a consumer came with NATS 2.11.
	minMajor, minMinor = 2, 11
	minPayload         = 1 << 20

	// setUpTimeout is how long a cluster gets to elect its leaders, and then to make new copies.
	setUpTimeout = 30 * time.Second
	setUpPause   = 100 * time.Millisecond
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

// setUp is the first inspection. It tries again while JetStream is busy with an election, or with
// another coordinator that creates the same streams.
func (s *Store) setUp(ctx context.Context) error {
	m := s.mender
	giveUp := time.Now().Add(setUpTimeout)
	for {
		err := m.inspect(ctx)
		if err == nil {
			break
		}
		if !transient(err) || time.Now().After(giveUp) || ctx.Err() != nil {
			return err
		}
		loop.Sleep(ctx, setUpPause)
	}
	m.started = true
	if m.clustered && m.cfg.Replicas == 0 && m.streams[layout.Records].Config.Replicas == 1 {
		m.note(slog.LevelWarn, "storage has one copy, although NATS is a cluster; all work stops if that server does. "+
			"--replicas 3 makes three copies, and --replicas 1 ends this warning")
	}
	m.awaitCopies(ctx)
	if _, err := s.info(ctx, s.intake, ""); err != nil && !transient(err) { // sets the clock
		return err
	}
	return ctx.Err()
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

// More of JetStream's error codes, which only the set-up meets.
const (
	codeMaxConsumers     jetstream.ErrorCode = 10026
	codeMaxStreams       jetstream.ErrorCode = 10027
	codeInvalidConfig    jetstream.ErrorCode = 10052
	codeSubjectsOverlap  jetstream.ErrorCode = 10065
	codeNotClustered     jetstream.ErrorCode = 10074
	codeStreamOffline    jetstream.ErrorCode = 10118
	codeMaxAckPending    jetstream.ErrorCode = 10121
	codeMaxBytesRequired jetstream.ErrorCode = 10113
	codeMaxStreamBytes   jetstream.ErrorCode = 10122
)

// refusals names the setting behind each of JetStream's refusals.
var refusals = map[jetstream.ErrorCode]loop.Cause{
	jetstream.JSErrCodeJetStreamNotEnabled:           {Code: "no_jetstream", Message: "JetStream is not available (is the server started with -js?)"},
	jetstream.JSErrCodeJetStreamNotEnabledForAccount: {Code: "no_jetstream", Message: "JetStream is not enabled for this NATS account"},

	codeMaxStreams:       {Code: "nats_limit", Message: "the NATS account's max_streams is reached; a namespace needs 5 streams, and one for bundles"},
	codeMaxConsumers:     {Code: "nats_limit", Message: "the NATS account's max_consumers is reached"},
	codeMaxAckPending:    {Code: "nats_limit", Message: "NATS has a lower max_ack_pending"},
	codeMaxBytesRequired: {Code: "nats_limit", Message: "the NATS account has max_bytes_required, and the stream has no max_bytes"},
	codeMaxStreamBytes:   {Code: "nats_limit", Message: "the stream's max_bytes is above the NATS account's disk_max_stream_bytes"},
	codeNoStorage:        {Code: "nats_limit", Message: "streams have reserved all of the NATS account's max_file or the server's max_file_store"},
	codeServerFull:       {Code: "nats_limit", Message: "the NATS servers have reached their max_file_store or max_ha_assets"},
	codeNoPeers:          {Code: "nats_limit", Message: "too few NATS servers are up and within their max_file_store and max_ha_assets for --replicas"},
	codeNotClustered:     {Code: "nats_limit", Message: "--replicas must be 1, as this NATS server is not part of a cluster"},
	codeSubjectsOverlap:  {Code: "stream_foreign", Message: "another stream takes its subjects"},
	codeStreamOffline:    {Code: "stream_offline", Message: "the NATS servers that store it are down"},

	codeClusterUnavailable: {Code: "no_leader", Message: "the NATS cluster has no leader"},
}

// explain returns err, which may be nil, with its cause in words that can be shown to anyone.
func explain(doing string, err error) error {
	if _, explained := errors.AsType[*loop.Cause](err); explained || err == nil {
		return err
	}
	cause := loop.Cause{Code: "jetstream", Message: "JetStream does not answer; a NATS server that it needs may be down"}
	if api, ok := errors.AsType[*jetstream.APIError](err); ok {
		cause.Message = "JetStream refuses"
		if known, ok := refusals[api.ErrorCode]; ok {
			cause = known
		}
	}
	cause.Message, cause.Err = doing+": "+cause.Message, err
	return &cause
}
