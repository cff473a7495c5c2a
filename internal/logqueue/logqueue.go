// Package logqueue keeps a log that blocks, such as a pipe that nobody reads, from
// blocking those who write to it.
package logqueue

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const (
	// maxRecords is how many records below the level of a warning may wait.
	maxRecords = 1024
	// spareRecords is the room beyond that for warnings and errors.
	spareRecords = 256
	// stalledAfter is how long one write may take before nobody waits for the log.
	stalledAfter = time.Second
	// maxFlush bounds the wait for a log that is slow, but not stalled.
	maxFlush = 3 * time.Second
)

// A Queue holds the records that a log has not taken yet. It drops those that do
// not fit, and logs their number in their place. It has a goroutine only while it is not empty.
type Queue struct {
	out slog.Handler // for the count of dropped records

	mu      sync.Mutex // guards what follows
	entries []entry    // the first is being written
	since   time.Time  // when that write began
	// written is closed after the next write. It is nil while nobody waits for that.
	written chan struct{}
}

type entry struct {
	ctx    context.Context
	out    slog.Handler
	record slog.Record
	// dropped counts the records after this one that found no room.
	dropped int
}

// Wrap returns a logger that writes to logger through a queue, and that queue. A
// logger that has a queue keeps it.
func Wrap(logger *slog.Logger) (*slog.Logger, *Queue) {
	if queued, ok := logger.Handler().(handler); ok {
		return logger, queued.queue
	}
	q := &Queue{out: logger.Handler()}
	return slog.New(handler{q, q.out}), q
}

// AwaitRoom lets a writer of many records go at the pace of the log, so that it loses
// none. It returns early if the log is stalled, or when ctx ends.
func (q *Queue) AwaitRoom(ctx context.Context) { q.awaitLength(ctx, maxRecords/2) }

// Flush waits until all records are written, and reports false if the log is too slow for that.
func (q *Queue) Flush() bool {
	ctx, cancel := context.WithTimeout(context.Background(), maxFlush)
	defer cancel()
	return q.awaitLength(ctx, 0)
}

func (q *Queue) awaitLength(ctx context.Context, length int) bool {
	for {
		written, stallsAt := q.nextWrite(length)
		if written == nil {
			return true
		}
		select {
		case <-written:
		case <-time.After(time.Until(stallsAt)):
			return false
		case <-ctx.Done():
			return false
		}
	}
}

// nextWrite returns nil if no more than length records wait.
func (q *Queue) nextWrite(length int) (written <-chan struct{}, stallsAt time.Time) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.entries) <= length {
		return nil, time.Time{}
	}
	if q.written == nil {
		q.written = make(chan struct{})
	}
	return q.written, q.since.Add(stalledAfter)
}

func (q *Queue) add(e entry) {
	room := maxRecords
	if e.record.Level >= slog.LevelWarn {
		room += spareRecords
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.entries) >= room {
		q.entries[len(q.entries)-1].dropped++
		return
	}
	q.entries = append(q.entries, e)
	if len(q.entries) == 1 {
		q.since = time.Now()
		go q.write(e)
	}
}

// write writes e, which is the first entry, and all that follow.
func (q *Queue) write(e entry) {
	for more := true; more; e, more = q.advance() {
		if e.out.Enabled(e.ctx, e.record.Level) {
			_ = e.out.Handle(e.ctx, e.record) // there is no other log to tell
		}
	}
}

// advance removes the entry that was written, and returns the next.
func (q *Queue) advance() (next entry, more bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.since = time.Now()
	if q.written != nil {
		close(q.written)
		q.written = nil
	}
	if dropped := q.entries[0].dropped; dropped > 0 {
		note := slog.NewRecord(q.since, slog.LevelWarn, "dropped lines of the log, because it was not read fast enough", 0)
		note.AddAttrs(slog.Int("lines", dropped))
		q.entries[0] = entry{ctx: context.Background(), out: q.out, record: note}
	} else {
		q.entries[0], q.entries = entry{}, q.entries[1:]
	}
	if len(q.entries) == 0 {
		return entry{}, false
	}
	return q.entries[0], true
}

// A handler passes records to out through a queue.
type handler struct {
	queue *Queue
	out   slog.Handler
}

func (h handler) Enabled(ctx context.Context, level slog.Level) bool {
	return h.out.Enabled(ctx, level)
}

func (h handler) Handle(ctx context.Context, record slog.Record) error {
	h.queue.add(entry{ctx: ctx, out: h.out, record: record.Clone()})
	return nil
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.queue, h.out.WithAttrs(attrs)}
}

func (h handler) WithGroup(name string) slog.Handler { return handler{h.queue, h.out.WithGroup(name)} }
