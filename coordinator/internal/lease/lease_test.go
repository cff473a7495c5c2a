package lease_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

func TestTokenCarriesAnyKeyAsADigest(t *testing.T) {
	digests := map[string]bool{}
	for _, key := range []string{"", "a", "two words\n", strings.Repeat("é", 100)} {
		r := record.New(&schema.Submission{ID: "a", Type: "mail", Key: key}, record.Arrival{Origin: record.Origin{Message: 7}})
		ticket := r.GenerationsOf(r.All())[0].Ticket
		want := lease.On(r, ticket.String(), 63, 12345)
		got, err := lease.Parse(want.String())
		want.Ticket = ticket
		if err != nil || got != want || got.Member() != 1<<63 {
			t.Errorf("the key %q: got %+v and %v, want %+v", key, got, err, want)
		}
		if digests[got.Key] {
			t.Errorf("the key %q has the digest of another", key)
		}
		digests[got.Key] = true
	}
}

func TestHoldersKnowOnlyTheCurrentGeneration(t *testing.T) {
	r := record.NewPage(&schema.Submission{ID: "g", Type: "mail", Each: []json.RawMessage{[]byte("0"), []byte("1"), []byte("2")}}, record.Arrival{}, 0)
	held := lease.Holders{r.GenerationsOf(r.All())[0].Ticket: {
		{Worker: "first", Stamp: 10, Members: 1 << 0},
		{Worker: "second", Stamp: 20, Members: 1 << 2},
	}}
	for index, want := range []record.Attempt{{Worker: "first", Started: 10}, {}, {Worker: "second", Started: 20}} {
		if got := held.Attempt(r, index); got != want {
			t.Errorf("member %d is in the attempt %+v, want %+v", index, got, want)
		}
	}
	r.Requeue(record.Member(0), 0)
	if got := held.Attempt(r, 0); got != (record.Attempt{}) {
		t.Errorf("a task that was queued again is still in the attempt %+v", got)
	}
}
