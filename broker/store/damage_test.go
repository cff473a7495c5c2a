package store_test

import (
	"context"
	"encoding/json"
	"errors"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// plant writes a message behind the stores' backs.
func (r *rig) plant(subject string, data []byte) {
	r.Helper()
	_, err := r.js.Publish(r.Context(), namespace.String()+".store."+subject, data)
	r.must(err)
}

func TestARecordOfANewerFormatIsLeftAsItIs(t *testing.T) {
	r := newRig(t)
	s := r.open()
	newer := task("newer", "1").Append(nil)
	newer[0] = record.Format + 1
	r.plant("records."+string(record.NameOf("newer")), newer)
	ended := r.advance(s, complete, r.create(s, task("a", "1"))...)

	segment, err := s.Scan(t.Context(), 0)
	r.must(err)
	equal(t, "records in the scan", len(segment.Records), 1)
	r.must(s.Evict(t.Context(), ended, true))
	r.update(s, store.Create, func(int, *record.Record) *record.Record { return task("newer", "2") }, task("newer", "2"))

	kept, err := r.stream("RECORDS").GetMsg(t.Context(), 1)
	r.must(err)
	equal(t, "the record", kept.Data, newer)
	equal(t, "newer records", s.Unreadable()["newer_record"], 1)
	equal(t, "malformed records", s.Unreadable()["record"], 0)
}

func TestAMendingCollectionWritesBackWhatItLastSaw(t *testing.T) {
	r := newRig(t)
	s := r.open()
	plain := store.NewCollection[int](s, "numbers")
	mending := plain.Mending()
	r.must(mending.Put(t.Context(), &store.Document[int]{Key: "a", Value: 7}))
	r.plant("meta.numbers.a", []byte("seven"))
	r.plant(`meta.numbers.b"`, []byte("{"))

	docs, err := plain.List(t.Context())
	r.must(err)
	equal(t, "documents", len(docs), 0)
	for _, collection := range []store.Collection[int]{mending, plain} {
		doc, err := collection.Get(t.Context(), "a")
		r.must(err)
		equal(t, "value", doc.Value, 7)
	}
}

func TestAnEvictionThatIsCutShortIsFinished(t *testing.T) {
	r := newRig(t)
	s := r.open()
	tagged := task("a", large)
	tagged.Spec.Job = "j"
	ended := r.advance(s, complete, r.create(s, tagged)...)
	kept := r.create(s, task("b", large))[0]

	// This store stops where it would delete the blob.
	nc := r.server.Connect(t)
	dying, err := store.Open(t.Context(), nc, namespace, broker.Config{MaxBytes: broker.DefaultMaxBytes}, time.Now, nil)
	r.must(err)
	defer dying.Close()
	cut := &cutContext{Context: t.Context(), nc: nc, due: func() bool { return r.read(s, ended...)[0] == nil }}
	if err := dying.Evict(cut, ended, false); err == nil {
		t.Fatal("the eviction was not cut short")
	}
	equal(t, "blobs before", r.messagesIn("BLOBS"), 2)

	r.must(s.FinishEvictions(t.Context()))
	equal(t, "blobs", r.messagesIn("BLOBS"), 1)
	equal(t, "tags", r.messagesIn("TAGS"), 0)
	r.wantValue(s, kept.Tasks[0].Args, large)
	left, err := store.NewCollection[struct{}](s, "eviction").Keys(t.Context())
	r.must(err)
	equal(t, "evictions left", len(left), 0)
}

// A cutContext closes a connection when it is first looked at after due has become true.
type cutContext struct {
	context.Context
	nc  *nats.Conn
	due func() bool
}

func (c *cutContext) Done() <-chan struct{} {
	if c.due() {
		c.nc.Close()
	}
	return c.Context.Done()
}

func TestVisitGoesOnPastALostBlob(t *testing.T) {
	r := newRig(t)
	s := r.open()
	sub := &schema.Submission{Type: "t", ID: "g", Each: []json.RawMessage{[]byte(large), []byte(large)}}
	page := r.create(s, record.NewPage(sub, record.Arrival{}, 0))[0]
	r.must(r.stream("BLOBS").DeleteMsg(t.Context(), page.Tasks[0].Args.Blob))

	var visited record.Members
	visit := func(_ *record.Record, index int) { visited |= record.Member(index) }
	lost, ok := errors.AsType[*store.LostError](s.Visit(t.Context(), page, page.All(), record.ArgsPart, visit))
	if !ok || lost.Members != record.Member(0) || visited != record.Member(1) {
		t.Fatalf("visited %b and lost %+v, want the second and the first", visited, lost)
	}

	// For a version that has been replaced, a missing blob is no proof of damage.
	r.advance(s, cancel, page)
	err := s.Visit(t.Context(), page, page.All(), record.ArgsPart, visit)
	if _, ok := errors.AsType[*store.LostError](err); ok || !errors.Is(err, store.ErrGone) {
		t.Fatalf("got %v, want only ErrGone", err)
	}
}
