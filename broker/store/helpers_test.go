package store_test

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

const namespace schema.Namespace = "test"

// A rig is a NATS server on which a test opens stores.
type rig struct {
	*testing.T
	server *testbed.NATSServer
	js     jetstream.JetStream
}

// newRig also makes the test parallel.
func newRig(t *testing.T) *rig {
	t.Helper()
	t.Parallel()
	r := &rig{T: t, server: testbed.NATS(t)}
	js, err := jetstream.New(r.server.Connect(t), jetstream.WithDefaultTimeout(testbed.Patience))
	r.must(err)
	r.js = js
	return r
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func equal[T any](tb testing.TB, what string, got, want T) {
	tb.Helper()
	if !reflect.DeepEqual(got, want) {
		tb.Fatalf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func wantError(tb testing.TB, err error, cause string) {
	tb.Helper()
	if err == nil || !strings.Contains(err.Error(), cause) {
		tb.Fatalf("got the error %v, want one about %q", err, cause)
	}
}

// tryOpen opens a store on a connection of its own, as a coordinator has.
func (r *rig) tryOpen(ns schema.Namespace, now func() time.Time) (*store.Store, error) {
	s, err := store.Open(r.Context(), r.server.Connect(r), ns, broker.Config{MaxBytes: broker.DefaultMaxBytes}, now, nil)
	if err == nil {
		r.Cleanup(s.Close)
	}
	return s, err
}

func (r *rig) open() *store.Store {
	r.Helper()
	s, err := r.tryOpen(namespace, time.Now)
	r.must(err)
	return s
}

// stream looks at a stream behind the stores' backs.
func (r *rig) stream(role string) jetstream.Stream {
	r.Helper()
	stream, err := r.js.Stream(r.Context(), namespace.String()+"~"+role)
	r.must(err)
	return stream
}

func (r *rig) messagesIn(role string) uint64 {
	r.Helper()
	return r.stream(role).CachedInfo().State.Msgs
}

func task(id, args string) *record.Record {
	return record.New(&schema.Submission{Type: "t", ID: id, Args: []byte(args)}, record.Arrival{})
}

func namesOf(records ...*record.Record) (names []record.Name) {
	for _, r := range records {
		names = append(names, r.Name())
	}
	return names
}

// ifAbsent is the edit that creates records.
func ifAbsent(records ...*record.Record) store.Edit {
	return func(i int, current *record.Record) *record.Record {
		if current != nil {
			return nil
		}
		return records[i].Clone()
	}
}

// changing is the edit that applies change to each record.
func changing(change func(*record.Record)) store.Edit {
	return func(_ int, current *record.Record) *record.Record {
		next := current.Clone()
		change(next)
		return next
	}
}

func complete(r *record.Record) { r.Complete(0, record.Attempt{}, []byte("1")) }
func cancel(r *record.Record)   { r.Cancel(0, record.Attempt{}) }
func requeue(r *record.Record)  { r.Requeue(1, 0) }

// update returns the records as they are afterwards.
func (r *rig) update(s *store.Store, purpose store.Purpose, edit store.Edit, records ...*record.Record) (after []*record.Record) {
	r.Helper()
	changes, err := s.Update(r.Context(), purpose, namesOf(records...), edit)
	r.must(err)
	for _, change := range changes {
		after = append(after, change.After)
	}
	return after
}

func (r *rig) create(s *store.Store, records ...*record.Record) []*record.Record {
	r.Helper()
	return r.update(s, store.Create, ifAbsent(records...), records...)
}

func (r *rig) advance(s *store.Store, change func(*record.Record), records ...*record.Record) []*record.Record {
	r.Helper()
	return r.update(s, store.Advance, changing(change), records...)
}

func (r *rig) read(s *store.Store, records ...*record.Record) []*record.Record {
	r.Helper()
	read, err := s.Read(r.Context(), namesOf(records...))
	r.must(err)
	return read
}
