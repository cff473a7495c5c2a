package store

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// STREAM.MSG.GET is answered by the leader, but in base64, which makes a large message pass
// max_payload. A server sends such an answer to its clients and within its cluster. But a leaf node
// that receives one cuts its link. So large blobs are read with DIRECT.GET, which sends them as they
// are, from any replica. The size of a submission is not known beforehand. All of them are read
// that way, but only where the streams are on another cluster.

const (
	// maxEncodable is the largest message whose base64 fits in a max_payload of 1 MiB.
	maxEncodable = 760 << 10
	// maxGaps keeps a stream's list of deleted messages within one answer.
	maxGaps = 40_000
)

// A location says whether the streams are outside the cluster of the server with that id.
type location struct {
	server string
	remote bool
}

// remote reports whether the streams' answers may have to cross a leaf node's link.
func (s *Store) remote(ctx context.Context) (bool, error) {
	nc := s.pipe.nc
	server, name, cluster := nc.ConnectedServerId(), nc.ConnectedServerName(), nc.ConnectedClusterName()
	if known := s.pipe.location.Load(); known != nil && known.server == server {
		return known.remote, nil
	}
	info, err := s.info(ctx, s.blobs, "")
	if err != nil {
		return false, err
	}
	home := info.Cluster
	remote := home == nil || home.Leader != name && (home.Name == "" || home.Name != cluster)
	s.pipe.location.Store(&location{server, remote})
	return remote, nil
}

// allowDirect turns DIRECT.GET on for a stream, if it is off, and returns the stream's state.
func (s *Store) allowDirect(ctx context.Context, of stream) (*jetstream.StreamInfo, error) {
	info, err := s.info(ctx, of, "")
	if err != nil || info.Config.AllowDirect {
		return info, err
	}
	info.Config.AllowDirect = true
	if _, err := s.js.UpdateStream(ctx, info.Config); err != nil {
		return nil, fmt.Errorf("allow direct reads of the stream %s: %w", of.name, err)
	}
	return info, nil
}

// getDirect is [Store.get] from any replica. So a message that is returned as zero may yet exist.
func (s *Store) getDirect(ctx context.Context, from stream, n int, query func(i int) []byte) ([]message, error) {
	release, err := s.pipe.reserve(ctx, max(min(n, intakeWindow), blobWeight)*maxMessage)
	if err != nil {
		return nil, err
	}
	defer release()
	messages := make([]message, n)
	subject := apiPrefix + "DIRECT.GET." + from.name
	return messages, s.pipe.exchangeAll(ctx, n, intakeWindow,
		func(i int) *nats.Msg { return &nats.Msg{Subject: subject, Data: query(i)} },
		func(i int, msg *nats.Msg) (err error) {
			messages[i], err = directMessage(msg)
			return err
		})
}

func directMessage(msg *nats.Msg) (m message, err error) {
	// The stored headers come first, and their sender may have used any name.
	last := func(name string) string {
		values := msg.Header.Values(name)
		if len(values) == 0 {
			return ""
		}
		return values[len(values)-1]
	}
	seq := last(jetstream.SequenceHeader)
	switch status := last("Status"); {
	case seq == "" && status == "404":
		return m, nil
	case seq == "":
		return m, fmt.Errorf("JetStream answered %s %s", status, last("Description"))
	}
	m = message{Data: msg.Data, header: msg.Header}
	if m.Seq, err = strconv.ParseUint(seq, 10, 64); err != nil {
		return m, err
	}
	m.Time, err = time.Parse(time.RFC3339Nano, last(jetstream.TimeStampHeaer))
	return m, err
}

// getLargeBlob reads a large blob, and returns zero if it is gone.
func (s *Store) getLargeBlob(ctx context.Context, seq uint64) (message, error) {
	info, err := s.allowDirect(ctx, s.blobs)
	if err != nil {
		return message{}, err
	}
	found, err := s.getDirect(ctx, s.blobs, 1, func(int) []byte { return numbered(seq) })
	if err != nil {
		return message{}, err
	}
	if found[0].Seq != 0 || info.Config.Replicas <= 1 {
		return found[0], nil
	}
	// The replica may lag. One that has a later message does not, and the barrier is such a message.
	done, err := s.blobsBarrier(ctx)
	if err != nil {
		return message{}, err
	}
	defer done()
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	err = s.shutdown.Poll(ctx, func() (_ bool, err error) {
		found, err = s.getDirect(ctx, s.blobs, 1, func(int) []byte { return nextOn(">", seq-1) })
		return err == nil && found[0].Seq != 0, err
	})
	if err != nil || found[0].Seq != seq {
		return message{}, err
	}
	return found[0], nil
}

// getRemoteIntake reads messages of the intake. The leader says which of them are not acked yet,
// and any replica supplies those.
func (s *Store) getRemoteIntake(ctx context.Context, numbers []uint64) (messages []message, err error) {
	ctx, cancel := context.WithTimeout(ctx, 2*answerTimeout)
	defer cancel()
	err = s.shutdown.Poll(ctx, func() (bool, error) {
		waiting, exact, err := s.unackedAmong(ctx, numbers)
		if err != nil {
			return false, err
		}
		messages, err = s.getDirect(ctx, s.intake, len(waiting), func(i int) []byte { return numbered(waiting[i]) })
		return !exact || !slices.ContainsFunc(messages, func(m message) bool { return m.Seq == 0 }), err
	})
	return messages, err
}

// unackedAmong leaves out the numbers of acked messages. If exact is false, it may have missed some.
func (s *Store) unackedAmong(ctx context.Context, numbers []uint64) (waiting []uint64, exact bool, err error) {
	info, err := s.allowDirect(ctx, s.intake)
	if err != nil {
		return nil, false, err
	}
	exact = info.State.NumDeleted <= maxGaps
	if exact && info.State.NumDeleted > 0 {
		info, err = call[jetstream.StreamInfo](ctx, s.pipe, "STREAM.INFO."+s.intake.name, map[string]bool{"deleted_details": true})
		if err != nil {
			return nil, false, err
		}
	}
	state := &info.State
	return slices.DeleteFunc(slices.Clone(numbers), func(number uint64) bool {
		return state.Msgs == 0 || number < state.FirstSeq || number > state.LastSeq || slices.Contains(state.Deleted, number)
	}), exact, nil
}
