package testbed

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// A StreamSnapshot is what a small JetStream stream held at one moment.
type StreamSnapshot struct {
	info     jetstream.StreamInfo
	messages []server.StoredMsg
}

// SnapshotStream copies a stream that nobody is writing to.
func SnapshotStream(t testing.TB, nc *nats.Conn, name string) *StreamSnapshot {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	defer cancel()
	js, err := jetstream.New(nc)
	if err != nil {
		t.Fatal(err)
	}
	stream, err := js.Stream(ctx, name)
	if err != nil {
		t.Fatalf("copy the stream %s: %v", name, err)
	}
	s := &StreamSnapshot{info: *stream.CachedInfo()}
	for seq := max(s.info.State.FirstSeq, 1); seq <= s.info.State.LastSeq; seq++ {
		m, err := readFromLeader(ctx, nc, name, seq)
		if err != nil {
			t.Fatalf("copy message %d of the stream %s: %v", seq, name, err)
		}
		if m != nil {
			s.messages = append(s.messages, *m)
		}
	}
	return s
}

// readFromLeader returns nil for a message that was removed. The jetstream package
// would ask any replica, which may lag.
func readFromLeader(ctx context.Context, nc *nats.Conn, stream string, seq uint64) (*server.StoredMsg, error) {
	reply, err := nc.RequestWithContext(ctx, "$JS.API.STREAM.MSG.GET."+stream, fmt.Appendf(nil, `{"seq":%d}`, seq))
	if err != nil {
		return nil, err
	}
	var answer server.JSApiMsgGetResponse
	err = json.Unmarshal(reply.Data, &answer)
	if answer.Error != nil && answer.Error.ErrCode != uint16(server.JSNoMessageFoundErr) {
		err = errors.Join(err, answer.Error)
	}
	return answer.Message, err
}

// find returns the messages that a read selects, before any limit on their number.
func (s *StreamSnapshot) find(request server.JSApiMsgGetRequest) []server.StoredMsg {
	found := slices.DeleteFunc(slices.Clone(s.messages), func(m server.StoredMsg) bool {
		switch {
		case request.LastFor != "":
			return !server.SubjectMatchesFilter(m.Subject, request.LastFor)
		case request.NextFor != "":
			return m.Sequence < request.Seq || !server.SubjectMatchesFilter(m.Subject, request.NextFor)
		default:
			return m.Sequence != request.Seq
		}
	})
	if request.LastFor != "" && len(found) > 0 {
		return found[len(found)-1:]
	}
	return found
}

// A DeposedLeader plays a NATS node that returns from a freeze and still takes itself
// for the leader of a stream. It answers reads from a snapshot. It cannot take writes,
// so it steps down when the true leader acknowledges one that went through the proxy.
type DeposedLeader struct {
	past     *StreamSnapshot
	answered atomic.Int64
	writes   sync.Map // the reply subjects of the writes to the stream
	gone     context.Context
	stepDown context.CancelFunc
}

// Depose has a [DeposedLeader] answer the reads of the snapshot's stream.
func (p *NATSProxy) Depose(past *StreamSnapshot) *DeposedLeader {
	l := &DeposedLeader{past: past}
	l.gone, l.stepDown = context.WithCancel(context.Background())
	stopAcks := p.Intercept(ToClient, ">", l.noteAck)
	stopRequests := p.Intercept(ToServer, ">", l.takeRequest)
	context.AfterFunc(l.gone, func() {
		stopRequests()
		stopAcks()
	})
	return l
}

// Answered counts the reads that were answered from the snapshot.
func (l *DeposedLeader) Answered() int { return int(l.answered.Load()) }

// Gone is closed when the leader has stepped down.
func (l *DeposedLeader) Gone() <-chan struct{} { return l.gone.Done() }

// StepDown lets reads reach the true leader again, without a write.
func (l *DeposedLeader) StepDown() { l.stepDown() }

func (l *DeposedLeader) noteAck(m *Message) {
	_, isWrite := l.writes.LoadAndDelete(m.Subject)
	var ack server.JSPubAckResponse
	if isWrite && json.Unmarshal(m.Data, &ack) == nil && ack.Error == nil {
		l.stepDown()
	}
	m.Forward()
}

func (l *DeposedLeader) takeRequest(m *Message) {
	config := &l.past.info.Config
	answer, isRead := map[string]func(*Message){
		"$JS.API.STREAM.INFO." + config.Name:    l.answerInfo,
		"$JS.API.STREAM.MSG.GET." + config.Name: l.answerGet,
		"$JS.API.DIRECT.GET." + config.Name:     l.answerDirectGet,
	}[m.Subject]
	if isRead && l.gone.Err() == nil {
		l.answered.Add(1)
		answer(m)
		return
	}
	if m.Reply != "" && matchesAny(m.Subject, config.Subjects) {
		l.writes.Store(m.Reply, true)
	}
	m.Forward()
}

func (l *DeposedLeader) answerInfo(m *Message) {
	info := l.past.info
	info.TimeStamp = time.Now().UTC()
	body, _ := json.Marshal(info) // it was read from JSON
	m.Respond("", body)
}

func (l *DeposedLeader) answerGet(m *Message) {
	var request server.JSApiMsgGetRequest
	_ = json.Unmarshal(m.Data, &request) // an ill-formed request finds nothing
	var answer server.JSApiMsgGetResponse
	found := l.past.find(request)
	if len(found) == 0 {
		answer.Error = server.NewJSNoMessageFoundError()
	} else {
		answer.Message = &found[0]
	}
	body, _ := json.Marshal(answer) // it was read from JSON
	m.Respond("", body)
}

func (l *DeposedLeader) answerDirectGet(m *Message) {
	var request server.JSApiMsgGetRequest
	_ = json.Unmarshal(m.Data, &request) // an ill-formed request finds nothing
	found := l.past.find(request)
	if len(found) == 0 {
		m.Respond("NATS/1.0 404 Message Not Found\r\n\r\n", nil)
		return
	}
	pending, previous := len(found), uint64(0)
	position := func() string {
		return fmt.Sprintf("Nats-Num-Pending: %d\r\nNats-Last-Sequence: %d\r\n\r\n", pending, previous)
	}
	for _, stored := range found[:min(len(found), max(request.Batch, 1))] {
		pending--
		header := fmt.Sprintf("NATS/1.0\r\nNats-Stream: %s\r\nNats-Subject: %s\r\nNats-Sequence: %d\r\nNats-Time-Stamp: %s\r\n",
			l.past.info.Config.Name, stored.Subject, stored.Sequence, stored.Time.Format(time.RFC3339Nano))
		m.Respond(header+position(), stored.Data)
		previous = stored.Sequence
	}
	if request.Batch > 0 {
		m.Respond("NATS/1.0 204 EOB\r\n"+position(), nil)
	}
}
