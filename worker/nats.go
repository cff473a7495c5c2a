package worker

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/worker/internal/session"
)

const (
	// rollCallJitter spreads the heartbeats of many workers.
	rollCallJitter = 50 * time.Millisecond
	// maxOutgoing has room for a receipt for every slot, twice over.
	maxOutgoing = 2 * protocol.MaxCapacity
)

// subscribe listens for replies and roll calls. The function that it returns
// ends every subscription of the loop.
func (l *loop) subscribe() (unsubscribe func(), err error) {
	replies, err := l.nc.Subscribe(l.inbox+"*", l.onReply)
	if err != nil {
		return nil, fmt.Errorf("listen for replies: %w", err)
	}
	rollCalls, err := l.nc.Subscribe(protocol.RollCallSubject(l.cfg.Namespace), l.onRollCall)
	if err != nil {
		drop(replies)
		return nil, fmt.Errorf("listen for roll calls: %w", err)
	}
	return func() { drop(replies, rollCalls, l.pushes) }, nil
}

// listen subscribes to the pushes of a new session. Batches for the old one then
// find nobody listening, and go back at once.
func (l *loop) listen(id string) {
	drop(l.pushes)
	l.session = id
	var err error
	l.pushes, err = l.nc.Subscribe(protocol.PushSubject(l.cfg.Namespace, id), func(msg *nats.Msg) { l.onPush(id, msg) })
	if err == nil {
		// Every slot may get a task and a standby at once, both of the largest size.
		err = l.pushes.SetPendingLimits(nats.DefaultSubPendingMsgsLimit, (2*l.cfg.Concurrency+1)*protocol.MaxMessageBytes)
	}
	if err != nil {
		l.abort(fmt.Errorf("listen for tasks: %w", err))
	}
}

func drop(subscriptions ...*nats.Subscription) {
	for _, s := range subscriptions {
		if s != nil {
			_ = s.Unsubscribe() // fails only if the connection is closed
		}
	}
}

// startWriting carries out the writes until stop is called.
func (l *loop) startWriting() (stop func()) {
	quit := make(chan struct{})
	var writer sync.WaitGroup
	writer.Go(func() {
		for {
			select {
			case write := <-l.outgoing:
				write()
			case <-quit:
				return
			}
		}
	})
	return func() {
		close(quit)
		writer.Wait()
	}
}

// write reports false if too many writes wait. The protocol survives losing any.
func (l *loop) write(write func()) bool {
	select {
	case l.outgoing <- write:
		return true
	default:
		return false
	}
}

func (l *loop) send(sync *protocol.Sync) {
	l.write(func() {
		if err := l.publish(sync); err != nil {
			l.tell(func(m *session.Machine, now time.Time) { m.Failed(sync.Seq, err, now) })
		}
	})
}

func (l *loop) publish(sync *protocol.Sync) (err error) {
	if !l.nc.IsConnected() {
		return nats.ErrDisconnected // or every repeat would pile up in the reconnect buffer
	}
	if l.buffer, err = codec.AppendSync(l.buffer[:0], sync); err != nil {
		return err
	}
	// A repeat, and every heartbeat, goes to any coordinator, which spreads the load.
	subject := protocol.SyncSubject(l.cfg.Namespace)
	if last := l.answeredBy.Swap(nil); last != nil && sync.Heartbeat == nil {
		subject = protocol.DirectSyncSubject(l.cfg.Namespace, *last)
	}
	return l.nc.PublishRequest(subject, l.inbox+strconv.FormatUint(sync.Seq, 10), l.buffer)
}

func (l *loop) onReply(msg *nats.Msg) {
	seq, err := strconv.ParseUint(strings.TrimPrefix(msg.Subject, l.inbox), 10, 64)
	if err != nil {
		return
	}
	var reply protocol.SyncReply
	if msg.Header.Get("Status") == "503" {
		err = fmt.Errorf("no coordinator of namespace %q is running", l.cfg.Namespace.String())
	} else if err = codec.Unmarshal(msg.Data, &reply); err != nil {
		err = fmt.Errorf("read the reply: %w", err)
	}
	if reply.Coordinator != "" {
		l.answeredBy.Store(&reply.Coordinator)
	}
	l.tell(func(m *session.Machine, now time.Time) {
		if err != nil {
			m.Failed(seq, err, now)
		} else {
			m.Answered(seq, &reply, now)
		}
	})
}

func (l *loop) onPush(sessionID string, msg *nats.Msg) {
	push, err := codec.ReadPush(msg.Data)
	if err != nil {
		l.cfg.Logger.Warn("ignoring a push that cannot be read", "error", err)
		return
	}
	l.tell(func(m *session.Machine, now time.Time) {
		// Under the machine's lock, so that no flush can come between the two.
		if m.Pushed(sessionID, &push, now) {
			l.write(func() { _ = msg.Respond(nil) }) // see flush
		}
	})
}

// flush lets tasks start once their receipts are written to the socket, so that
// they are not lost if a handler kills the process. It does not wait for the
// server's answer: the next heartbeat stands in for a lost receipt.
func (l *loop) flush(upTo uint64) {
	flushed := func() { l.tell(func(m *session.Machine, _ time.Time) { m.Flushed(upTo) }) }
	if !l.write(func() {
		_ = l.nc.FlushTimeout(time.Nanosecond)
		flushed()
	}) {
		flushed()
	}
}

func (l *loop) onRollCall(*nats.Msg) {
	l.tell(func(m *session.Machine, now time.Time) { m.HeartbeatBy(now.Add(rand.N(rollCallJitter))) })
}
