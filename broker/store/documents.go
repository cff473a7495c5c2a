package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/internal/record"
)

// A Collection is the documents of one kind in the meta stream, kept as JSON.
type Collection[T any] struct {
	store  *Store
	prefix string
	// sound holds the last readable JSON of each key. It is nil unless the collection mends.
	sound *sync.Map
}

// NewCollection returns the collection of the given kind. Kinds and keys are subject tokens.
func NewCollection[T any](s *Store, kind string) Collection[T] {
	return Collection[T]{store: s, prefix: s.meta.prefix + kind + "."}
}

// Mending returns the collection with a memory: it writes the last version that it has seen over a
// malformed document. Use it for a few documents that nothing else would write again.
func (s Collection[T]) Mending() Collection[T] {
	s.sound = new(sync.Map)
	return s
}

// A Document is one version of a value in a collection.
type Document[T any] struct {
	Key   string
	Value T
	// Revision is zero if the collection has nothing under the key.
	Revision uint64
	// Written is the time when this version was stored.
	Written record.Time
	// Malformed says that what is stored cannot be read. Value is then zero, and a Put replaces it.
	Malformed bool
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
	return s.decode(strings.TrimPrefix(next.Message.Subject, s.prefix), next.Message.message), nil
}

// List reads all the documents that are not malformed, in the order of their keys.
func (s Collection[T]) List(ctx context.Context) ([]Document[T], error) {
	keys, err := s.Keys(ctx)
	if err != nil {
		return nil, err
	}
	docs, err := s.GetAll(ctx, keys)
	return slices.DeleteFunc(docs, func(doc Document[T]) bool { return doc.Revision == 0 || doc.Malformed }), err
}

// GetAll reads the document under each key.
func (s Collection[T]) GetAll(ctx context.Context, keys []string) ([]Document[T], error) {
	size := recordBytes
	if len(keys) == 1 {
		size = tiny
	}
	messages, err := s.store.get(ctx, s.store.meta, len(keys), size, func(i int) []byte {
		query, _ := json.Marshal(map[string]string{"last_by_subj": s.prefix + keys[i]}) // any text will do
		return query
	})
	if err != nil {
		return nil, fmt.Errorf("read %s*: %w", s.prefix, err)
	}
	docs := make([]Document[T], len(keys))
	for i, msg := range messages {
		docs[i] = s.decode(keys[i], msg)
		if err := s.mend(ctx, &docs[i]); err != nil {
			return nil, err
		}
	}
	return docs, nil
}

func (s Collection[T]) decode(key string, msg message) Document[T] {
	doc := Document[T]{Key: key, Revision: msg.Seq, Written: record.At(msg.Time)}
	if msg.Seq == 0 {
		return doc
	}
	var value T
	err := json.Unmarshal(msg.Data, &value)
	if checked, ok := any(&value).(wellFormed); ok && err == nil && !checked.WellFormed() {
		err = errors.New("it lacks what such a document needs")
	}
	if err != nil {
		s.store.damage.note(kindDocument, s.store.meta, msg.Seq, fmt.Errorf("%s%s is malformed: %w", s.prefix, key, err))
		doc.Malformed = true
		return doc
	}
	doc.Value = value
	s.remember(key, msg.Data)
	return doc
}

// wellFormed is for the values that not every JSON object makes sense as.
type wellFormed interface{ WellFormed() bool }

func (s Collection[T]) remember(key string, data []byte) {
	if s.sound != nil {
		s.sound.Store(key, data)
	}
}

// mend writes the last readable version of a malformed document, if there is one.
func (s Collection[T]) mend(ctx context.Context, doc *Document[T]) error {
	if !doc.Malformed || s.sound == nil {
		return nil
	}
	remembered, _ := s.sound.Load(doc.Key)
	data, known := remembered.([]byte)
	if !known {
		return nil
	}
	if err := json.Unmarshal(data, &doc.Value); err != nil {
		return err
	}
	err := s.Put(ctx, doc)
	if errors.Is(err, ErrConflict) { // another replica was faster
		*doc, err = s.Get(ctx, doc.Key)
	}
	return err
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
	doc.Revision, doc.Malformed = seqs[0], false
	s.remember(doc.Key, data)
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
