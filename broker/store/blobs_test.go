package store_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

var large = strings.Repeat("7", 100<<10)

func (r *rig) wantValue(s *store.Store, value record.Value, want string) {
	r.Helper()
	data, err := s.Load(r.Context(), value)
	r.must(err)
	if string(data[0]) != want || value.Len() != len(want) {
		r.Fatalf("loaded %d bytes of a value of %d, and they are not the %d stored", len(data[0]), value.Len(), len(want))
	}
}

func TestTheLargestValuesAreSpilledOnceAndLoaded(t *testing.T) {
	r := newRig(t)
	s, other := r.open(), r.open()
	args := strings.Repeat("1", schema.MaxValueBytes)
	created := r.create(s, task("a", args))
	r.advance(s, func(next *record.Record) {
		next.FailAttempt(0, record.Attempt{}, &schema.Error{Code: schema.CodeHandlerError, Details: []byte(large)}, 0)
	}, created...)
	r.advance(s, complete, created...)

	stored := r.read(other, created...)[0].Tasks[0]
	equal(t, "blobs", r.messagesIn("BLOBS"), 2)
	equal(t, "a small result", stored.Result, record.Value{Data: []byte("1")})
	r.wantValue(other, stored.Args, args)
	r.wantValue(other, stored.Failures[0].Error, `{"code":"handler_error","message":"","details":`+large+`}`)

	size, err := s.Bytes(t.Context())
	r.must(err)
	equal(t, "the size counts blobs", size > int64(len(args)+len(large)), true)
}

func TestAPageOfMiddlingValuesFitsInAMessage(t *testing.T) {
	r := newRig(t)
	s, sub := r.open(), &schema.Submission{Type: "t", ID: "g"}
	for i := range record.PageSize {
		sub.Each = append(sub.Each, json.RawMessage(fmt.Sprint(i+1, large[:i*600])))
	}
	stored := r.read(s, r.create(s, record.NewPage(sub, record.Arrival{}, 0))...)[0]
	var values []record.Value
	for _, task := range stored.Tasks {
		values = append(values, task.Args)
	}
	data, err := s.Load(t.Context(), values...)
	r.must(err)
	for i := range data {
		equal(t, fmt.Sprint("args ", i, " are whole"), string(data[i]) == string(sub.Each[i]), true)
	}
}

func TestAWriteThatLosesLeavesNoBlob(t *testing.T) {
	r := newRig(t)
	first, second := r.open(), r.open()
	r.create(first, task("a", large))
	kept := r.create(second, task("a", large+"8"))[0]
	equal(t, "blobs", r.messagesIn("BLOBS"), 1)
	r.wantValue(second, kept.Tasks[0].Args, large)
}

func TestEvictTakesBlobsAndSparesAChangedRecord(t *testing.T) {
	for name, args := range map[string]string{"inline": "1", "spilled": large} {
		for _, alone := range []bool{false, true} {
			t.Run(fmt.Sprint(name, "/alone=", alone), func(t *testing.T) {
				r := newRig(t)
				s := r.open()
				ended := r.advance(s, cancel, r.create(s, task("a", args), task("b", args), task("c", args))...)
				retried := r.advance(r.open(), func(next *record.Record) { next.Retry(1, 0) }, ended[1])[0]
				r.must(s.Evict(t.Context(), ended, alone))

				equal(t, "records", r.read(s, ended...), []*record.Record{nil, retried, nil})
				equal(t, "blobs", r.messagesIn("BLOBS"), min(retried.LastBlob, 1))
				r.wantValue(s, retried.Tasks[0].Args, args)
			})
		}
	}
}

func TestALateEvictSparesTheNextTaskOfThatID(t *testing.T) {
	r := newRig(t)
	s := r.open()
	ended := r.advance(s, complete, r.create(s, task("a", large))...)
	r.must(s.Evict(t.Context(), ended, false))
	_, err := s.Load(t.Context(), ended[0].Tasks[0].Args)
	wantError(t, err, "is gone")

	next := r.create(s, task("a", large+"8"))
	r.must(s.Evict(t.Context(), ended, false))
	equal(t, "record", r.read(s, next...), next)
	r.wantValue(s, next[0].Tasks[0].Args, large+"8")
}
