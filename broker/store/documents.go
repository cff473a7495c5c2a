package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/internal/record"
)

// A Collection is the documents of one kind in the meta stream, kept as JSON.
type Collection[T any] struct {
	store  *Store
	prefix string
}

// NewCollection returns the collection of the given kind. Kinds and keys are subject tokens.
func NewCollection[T any](s *Store, kind string) Collection[T] {
	return Collection[T]{s, s.meta.prefix + kind + "."}
}

// A Document is one version of a value in a collection.
type Document[T any] struct {
	Key   string
	Value T
	// Revision is zero if the collection has nothing under the key.
	Revision uint64
	// Written is the time when this version was stored.
	Written record.Time
}

// Get reads the document under key.
func (s Collection[T]) Get(ctx context.Context, key string) (Document[T], error) {
	docs, err := s.GetAll(ctx, []string{key})
	if err != nil {
		return Document[T]{}, err
	}
	return docs[0], nil
}

// Keys returns the keys of all the documents, in order.
func (s Collection[T]) Keys(ctx context.Context) ([]string, error) {
	info, err := s.store.info(ctx, s.store.meta, s.prefix+"*")
	if err != nil {
		return nil, fmt.Errorf("list %s*: %w", s.prefix, err)
	}
	keys := slices.Sorted(maps.Keys(info.State.Subjects))
	for i := range keys {
		keys[i] = strings.TrimPrefix(keys[i], s.prefix)
	}
	return keys, nil
}

// After reads the document with the lowest revision above the given one, or zero if there is none.
// With it, a caller can follow the collection like a log, but does not see deletions.
func (s Collection[T]) After(ctx context.Context, revision uint64) (doc Document[T], err error) {
	type answer struct {
		Message struct {
			message
			Subject string `json:"subject"`
		} `json:"message"`
	}
	next, err := call[answer](ctx, s.store.pipe, "STREAM.MSG.GET."+s.store.meta.name, json.RawMessage(nextOn(s.prefix+"*", revision)))
	if hasCode(err, jetstream.JSErrCodeMessageNotFound) {
		return doc, nil
	} else if err != nil {
		return doc, fmt.Errorf("follow %s*: %w", s.prefix, err)
	}
	return s.decode(strings.TrimPrefix(next.Message.Subject, s.prefix), next.Message.message)
}

// List reads all the documents, in the order of their keys.
func (s Collection[T]) List(ctx context.Context) ([]Document[T], error) {
	keys, err := s.Keys(ctx)
	if err != nil {
		return nil, err
	}
	docs, err := s.GetAll(ctx, keys)
	return slices.DeleteFunc(docs, func(doc Document[T]) bool { return doc.Revision == 0 }), err
}

// GetAll reads the document under each key.
func (s Collection[T]) GetAll(ctx context.Context, keys []string) ([]Document[T], error) {
	messages, err := s.store.get(ctx, s.store.meta, len(keys), func(i int) []byte { return lastOn(s.prefix + keys[i]) })
	if err != nil {
		return nil, fmt.Errorf("read %s*: %w", s.prefix, err)
	}
	docs := make([]Document[T], len(keys))
	for i, msg := range messages {
		if docs[i], err = s.decode(keys[i], msg); err != nil {
			return nil, err
		}
	}
	return docs, nil
}

func (s Collection[T]) decode(key string, msg message) (Document[T], error) {
	doc := Document[T]{Key: key, Revision: msg.Seq, Written: record.At(msg.Time)}
	if msg.Seq == 0 {
		return doc, nil
	}
	if err := json.Unmarshal(msg.Data, &doc.Value); err != nil {
		return doc, fmt.Errorf("read %s%s: %w", s.prefix, key, err)
	}
	return doc, nil
}

// Put writes doc and updates doc.Revision. It returns [ErrConflict] if the stored document has
// changed since doc was read.
func (s Collection[T]) Put(ctx context.Context, doc *Document[T]) error {
	data, err := json.Marshal(doc.Value)
	if err != nil {
		return err
	}
	seqs, err := s.store.put(ctx, 1, func(int) *nats.Msg { return replacing(s.prefix+doc.Key, doc.Revision, data) })
	if err == nil && seqs[0] == 0 {
		err = ErrConflict
	}
	if err != nil {
		return fmt.Errorf("write %s%s: %w", s.prefix, doc.Key, err)
	}
	doc.Revision = seqs[0]
	return nil
}

// Update reads a document, and writes it back if edit returns true. After a conflict it starts
// again. It returns the document as the last call of edit left it.
func (s Collection[T]) Update(ctx context.Context, key string, edit func(*Document[T]) bool) (Document[T], error) {
	for {
		doc, err := s.Get(ctx, key)
		if err != nil || !edit(&doc) {
			return doc, err
		}
		if err := s.Put(ctx, &doc); !errors.Is(err, ErrConflict) {
			return doc, err
		}
	}
}

// Flush waits until all writes in progress, to any collection, have been applied. A cluster checks
// a write's revision before it orders the write, so a write can still be applied after a Delete.
func (s Collection[T]) Flush(ctx context.Context) error {
	_, err := s.store.put(ctx, 1, func(int) *nats.Msg { return &nats.Msg{Subject: s.store.meta.prefix + fenceName} })
	return err
}

// Delete removes the given version of a document. A newer version stays.
func (s Collection[T]) Delete(ctx context.Context, doc Document[T]) error {
	if doc.Revision == 0 {
		return nil
	}
	return s.store.remove(ctx, s.store.meta, []uint64{doc.Revision})
}
