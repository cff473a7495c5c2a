package record_test

import (
	"strconv"
	"testing"

	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// pack returns a pack of format 2 with a task for each key. Each came in a message of its own, a
// second after the one before.
func pack(keys ...string) *record.Record {
	members := make([]record.PackMember, len(keys))
	for i, key := range keys {
		id := strconv.Itoa(i)
		at := record.Arrival{Origin: record.Origin{Message: 71 + uint64(i)}, Order: 500 + 10*uint64(i), At: record.Time(1000+i) * second}
		members[i] = record.PackMember{
			Submission: &schema.Submission{Type: "t", ID: id, Key: key, Traceparent: "trace" + id}, Arrival: at,
			Alias: record.NewAlias(id, at, "P", i), Watchers: []record.Watcher{{Subject: "to" + id}}, Follows: true,
		}
	}
	return record.NewPack(members, 0)
}

func membersOf(generations []record.Generation) map[uint32]record.Members {
	members := map[uint32]record.Members{}
	for _, g := range generations {
		members[g.Ticket.Generation] |= g.Members
	}
	return members
}

func TestTasksOfAPackKeepTheirParticulars(t *testing.T) {
	t.Parallel()
	for _, keys := range [][]string{{"a", "", "b"}, {"", "a", "a"}, {"a", "a", "a"}} {
		r := decoded(t, pack(keys...).Append(nil))
		for i, key := range keys {
			equal(t, "key", r.Key(i), key)
			equal(t, "traceparent", r.Traceparent(i), "trace"+strconv.Itoa(i))
			equal(t, "order", r.Order(i), 500+10*uint64(i))
			equal(t, "submitted", r.Submitted(i), record.Time(1000+i)*second)
		}
		equal(t, "last message", r.LastMessage(), 73)
	}
}

func TestATicketNeverMixesKeys(t *testing.T) {
	t.Parallel()
	r := pack("a", "b", "b", "a")
	equal(t, "tickets", membersOf(r.GenerationsOf(r.All())), map[uint32]record.Members{1: 0b1, 2: 0b110, 3: 0b1000})
	equal(t, "obsolete tickets", len(r.ObsoleteTickets()), 0)

	next := r.Clone()
	next.Requeue(0b0111, 0)
	next.NoteRequeue(r, 2000*second)
	equal(t, "tickets after a requeue", membersOf(next.GenerationsOf(0b1111)), map[uint32]record.Members{4: 0b1, 5: 0b110, 3: 0b1000})
	equal(t, "obsolete tickets", membersOf(next.ObsoleteTickets()), map[uint32]record.Members{1: 0b1, 2: 0b110, 4: 0b1110, 5: 0b1001})
	equal(t, "queued at", []record.Time{next.QueuedAt(0), next.QueuedAt(3)}, []record.Time{2000 * second, 1003 * second})
}

func TestDeleteLeavesNoKeyInAPack(t *testing.T) {
	t.Parallel()
	r := pack("a", "b")
	next := r.Clone()
	next.Complete(1, ran, nil)
	next.Delete(0b10)
	equal(t, "keys", []string{next.Key(0), next.Key(1), r.Key(1)}, []string{"a", "", "b"})
}

func TestManyWatchersOfOneTaskEvictNoSubmitter(t *testing.T) {
	t.Parallel()
	r := pack("a", "b", "c")
	for i := range record.MaxWatchers {
		r.Watch(record.Watcher{Subject: strconv.Itoa(i), Members: 1})
	}
	equal(t, "watchers", len(r.Watchers), record.MaxWatchers)
	equal(t, "first watchers", r.Watchers[:3], pack("a", "b", "c").Watchers)
}
