package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker/store/internal/layout"
	"github.com/taskweir/taskweir/internal/loop"
)

// resumeTimeout is short because a request that the coordinator may not make gets no answer.
const resumeTimeout = 2 * time.Second

// A reader holds the intake's consumer as it was last seen.
type reader struct {
	mu      sync.Mutex
	current jetstream.Consumer
	// stop ends the reading that is under way, if there is any.
	stop func()
}

// use returns the consumer. stop is called when the reader must start again.
func (c *reader) use(stop func()) jetstream.Consumer {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stop = stop
	return c.current
}

// set replaces the consumer, and reports whether the reader's requests must change.
func (c *reader) set(next jetstream.Consumer) (changed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	changed = c.current != nil && c.current.CachedInfo().Config.MaxRequestBatch != next.CachedInfo().Config.MaxRequestBatch
	c.current = next
	return changed
}

func (c *reader) restart() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.stop != nil {
		c.stop()
	}
}

// ensureConsumer creates, repairs or resumes the intake's consumer. The submissions are in the
// stream until they are acked, so a new consumer loses none.
func (m *mender) ensureConsumer(ctx context.Context) (*jetstream.ConsumerInfo, error) {
	const doing = "set up the intake's consumer"
	s := m.store
	found, err := s.js.Consumer(ctx, s.intake.name, layout.ConsumerName)
	var mended string
	switch {
	case errors.Is(err, jetstream.ErrConsumerNotFound):
		mended = "the intake's consumer was missing, and has been made again"
	case errors.Is(err, jetstream.ErrNotPullConsumer):
		return nil, unfitConsumer(s.intake.name, err)
	case err != nil:
		return nil, explain(doing, err)
	default:
		if changes := layout.ConsumerChanges(found.CachedInfo().Config); len(changes) > 0 {
			mended = fmt.Sprintf("someone changed %v of the intake's consumer; it is set back", changes)
		}
	}
	if mended != "" {
		existed := err == nil
		found, err = m.putConsumer(ctx)
		if existed && err != nil && !transient(err) {
			return nil, unfitConsumer(s.intake.name, err)
		}
		if err != nil {
			return nil, explain(doing, err)
		}
		if existed || m.started {
			m.note(slog.LevelWarn, mended)
		}
	}
	changed := s.reader.set(found)
	if changed || mended != "" {
		s.reader.restart()
	}
	if found.CachedInfo().Paused {
		return found.CachedInfo(), m.resumeConsumer(ctx)
	}
	return found.CachedInfo(), nil
}

func unfitConsumer(stream string, err error) error {
	return &loop.Cause{Code: "consumer_changed", Err: err, Message: fmt.Sprintf(
		"the consumer %s of the stream %s has settings that cannot be set back; delete it, and it is made again", layout.ConsumerName, stream)}
}

// putConsumer writes the consumer's settings. The account, the server and the stream can each limit
// max_ack_pending. Only the refusal tells the server's limit, so all three are learned from that.
func (m *mender) putConsumer(ctx context.Context) (jetstream.Consumer, error) {
	config := layout.Consumer()
	for {
		made, err := m.store.js.CreateOrUpdateConsumer(ctx, m.store.intake.name, config)
		api, refused := errors.AsType[*jetstream.APIError](err)
		if !refused || api.ErrorCode != codeMaxAckPending || config.MaxAckPending == 1 {
			return made, err
		}
		limit, err := strconv.Atoi(api.Description[strings.LastIndexByte(api.Description, ' ')+1:])
		if err != nil || limit < 1 || limit >= config.MaxAckPending {
			limit = config.MaxAckPending / 2
		}
		config.MaxAckPending = limit
	}
}

func (m *mender) resumeConsumer(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, resumeTimeout)
	defer cancel()
	if _, err := m.store.js.ResumeConsumer(ctx, m.store.intake.name, layout.ConsumerName); err != nil {
		paused := &loop.Cause{Code: "consumer_paused", Message: fmt.Sprintf(
			"the consumer %s of the stream %s is paused, and the coordinator cannot resume it", layout.ConsumerName, m.store.intake.name)}
		return fmt.Errorf("%w (%s)", paused, err.Error()) // not wrapped: a timeout here is no reason to try for longer
	}
	m.note(slog.LevelWarn, "someone paused the intake's consumer; it is resumed. To hold tasks back, use taskweir pause")
	return nil
}
