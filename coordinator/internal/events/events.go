// Package events sends the statuses of tasks to the reply subjects that watch them.
package events

import (
	"context"
	"errors"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/coordinator/internal/lookup"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/loop"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// A Publisher makes batches of events.
type Publisher struct {
	Store    *store.Store
	Lookup   *lookup.Reader
	Endpoint *transport.Endpoint
	Log      *loop.Logger
}

// maxBatchBytes is the size at which a Batch flushes itself.
const maxBatchBytes = 4 << 20

// A Batch collects statuses, so that each reply subject gets them in few messages. Events are best
// effort: a failure to send one is only logged.
type Batch struct {
	*Publisher
	now record.Time
	// arrays holds an unclosed JSON array for each subject.
	arrays  map[string][]byte
	bytes   int
	scratch []byte
}

// NewBatch returns an empty batch. Flush it when it is complete.
func (p *Publisher) NewBatch() *Batch { return &Batch{Publisher: p, now: p.Store.Now()} }

// Announce sends the statuses of the selected tasks to the watchers of their record.
func (b *Batch) Announce(ctx context.Context, s record.Selection, attempts lease.Attempts) {
	if s.Members != 0 {
		b.Tell(ctx, s.Record.Watchers, s, attempts)
	}
}

// Tell sends the statuses of tasks to each of the watchers that wants them.
func (b *Batch) Tell(ctx context.Context, watchers []record.Watcher, s record.Selection, attempts lease.Attempts) {
	unfinished := s.Record.Unfinished()
	wants := func(w record.Watcher) record.Members {
		if w.Interest == record.AllEvents {
			return w.Members
		}
		return w.Members &^ unfinished
	}
	var wanted record.Members
	for _, w := range watchers {
		wanted |= wants(w)
	}
	err := b.Store.Visit(ctx, s.Record, s.Members&wanted, record.StatusPart|record.ResultPart, func(r *record.Record, index int) {
		status := r.Status(index, b.now, attempts(r, index))
		if r.Collects() {
			if err := b.Lookup.AddResults(ctx, r, &status); err != nil {
				b.Log.Trouble("cannot send events", err)
				return
			}
		}
		text, err := codec.AppendStatus(b.scratch[:0], &status)
		b.scratch = text
		b.Log.Trouble("cannot encode an event", err)
		for _, w := range watchers {
			switch {
			case err != nil || !wants(w).Has(index):
			case w.Interest == record.FinalAnswer:
				status.Duplicate = w.Duplicate
				b.answer(ctx, w.Subject, r, status)
			default:
				b.add(w.Subject, text)
			}
		}
	})
	if lost, ok := errors.AsType[*store.LostError](err); ok {
		b.tellLost(ctx, watchers, s.Record, lost)
		return
	}
	b.Log.Trouble("cannot send events", err)
}

// tellLost reports the tasks whose results are lost as failed, so that nobody waits for ever.
func (b *Batch) tellLost(ctx context.Context, watchers []record.Watcher, r *record.Record, lost *store.LostError) {
	failed := r.Clone()
	for index := range lost.Members.Indexes() {
		failed.Tasks[index] = record.Task{ID: r.Tasks[index].ID}
		failed.Refuse(index, lost.Cause)
	}
	b.Tell(ctx, watchers, failed.Select(lost.Members), lease.NotRunning)
}

// answer sends the reply to a run request.
func (b *Batch) answer(ctx context.Context, subject string, r *record.Record, status schema.Status) {
	var err error
	if r.Kind == record.Head {
		err = b.Lookup.AddResults(ctx, r, &status)
	}
	transport.Respond(b.Endpoint, subject, status, err)
}

func (b *Batch) add(subject string, status []byte) {
	array := b.arrays[subject]
	if len(array) > 0 && len(array)+len(status)+len(",]") > protocol.MaxMessageBytes || b.bytes > maxBatchBytes {
		b.Flush()
		array = nil
	}
	if b.arrays == nil {
		b.arrays = map[string][]byte{}
	}
	separator := byte(',')
	if len(array) == 0 {
		array, separator = codec.Borrow(), '['
	}
	b.arrays[subject] = append(append(array, separator), status...)
	b.bytes += len(status)
}

// Flush publishes what has been gathered.
func (b *Batch) Flush() {
	for subject, array := range b.arrays {
		b.Log.Trouble("cannot send events", b.Endpoint.Conn.Publish(subject, append(array, ']')))
		codec.Return(array)
	}
	b.arrays, b.bytes = nil, 0
}
