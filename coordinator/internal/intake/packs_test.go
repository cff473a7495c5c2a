package intake_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/intake"
	"github.com/taskweir/taskweir/coordinator/internal/parttest"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

// A manual is a replica whose test delivers the messages. None is ever acked.
type manual struct {
	*parttest.Parts
	t *testing.T
}

func newManual(t *testing.T, format int) manual {
	t.Helper()
	return manual{parttest.WithoutIntake(t, testbed.NATS(t).Connect(t), format), t}
}

func (m manual) publish(format string, args ...any) store.Envelope {
	m.t.Helper()
	m.Check(m.Store.Submit(m.Ctx, nil, fmt.Appendf(nil, format, args...)))
	state, err := m.Store.IntakeState(m.Ctx)
	m.Check(err)
	e, err := m.Store.Unacked(m.Ctx, state.Last)
	m.Check(err)
	return *e
}

// publishEach publishes a message for each key, with the ids t0, t1, …
func (m manual) publishEach(keys ...string) (envelopes []store.Envelope) {
	for i, key := range keys {
		envelopes = append(envelopes, m.publish(`{"type": "t", "id": "t%d", "key": %q, "reply_to": "_INBOX.t%[1]d"}`, i, key))
	}
	return envelopes
}

func (m manual) locate(id string) record.Ref {
	m.t.Helper()
	found, err := m.Lookup.Locate(m.Ctx, []string{id})
	m.Check(err)
	return found[0]
}

// records returns all that are stored after a revision.
func (m manual) records(after uint64) (all []store.Stored) {
	m.t.Helper()
	for segment := (store.Segment{To: after, More: true}); segment.More; {
		var err error
		segment, err = m.Store.ScanToEnd(m.Ctx, segment.To)
		m.Check(err)
		all = append(all, segment.Records...)
	}
	return all
}

// copies counts the stored tasks of each id.
func (m manual) copies(after uint64) map[string]int {
	counts := map[string]int{}
	for _, r := range m.records(after) {
		for index := range r.All().Indexes() {
			counts[r.TaskID(index)]++
		}
	}
	return counts
}

func all(string) bool { return true }

func TestLoneSubmissionIsOneRecord(t *testing.T) {
	t.Parallel()
	m := newManual(t, record.Format)
	m.Check(m.Intake.Deliver(m.publishEach("k")...).Admit(m.Ctx))
	if stored := m.records(0); len(stored) != 1 || stored[0].Kind != record.Single {
		t.Errorf("stored %+v", stored)
	}
}

func TestMessagesShareAPackAndKeepWhatIsTheirOwn(t *testing.T) {
	t.Parallel()
	m := newManual(t, record.Format)
	keys := []string{"a", "b", "b", "", "a"}
	envelopes, sub := m.publishEach(keys...), m.Subscribe("_INBOX.*")
	m.Check(m.Intake.Deliver(envelopes...).Admit(m.Ctx))
	for i, key := range keys {
		found := m.locate("t" + strconv.Itoa(i))
		status := found.Record.Status(found.Index, m.Store.Now(), record.Attempt{})
		if found.Record.Kind != record.Pack || status.Key != key || record.At(status.SubmittedAt) != record.At(envelopes[i].Stored) {
			t.Errorf("task %d is %+v, in a record of kind %d", i, status, found.Record.Kind)
		}
		event, err := sub.NextMsgWithContext(m.Ctx)
		m.Check(err)
		if id := strings.TrimPrefix(event.Subject, "_INBOX."); strings.Count(string(event.Data), `"id"`) != 1 || !strings.Contains(string(event.Data), `"`+id+`"`) {
			t.Errorf("%s got %s", event.Subject, event.Data)
		}
	}
}

func TestTasksShareATicketOnlyIfNoneComesBetween(t *testing.T) {
	t.Parallel()
	m := newManual(t, record.Format)
	envelopes := []store.Envelope{
		m.publish(`[{"type": "t", "id": "a"}, {"type": "other"}]`),
		m.publish(`[{"type": "t", "id": "b"}, {"type": "t", "timeout": "1s"}, {"type": "t", "id": "c"}]`),
		m.publish(`{"type": "t", "id": "given to another replica"}`),
		m.publish(`[{"type": "t", "id": "d"}, {"type": "t", "id": "e"}]`),
	}
	m.Check(m.Intake.Deliver(slices.Delete(envelopes, 2, 3)...).Admit(m.Ctx))
	r := m.locate("a").Record
	var tickets []record.Members
	for _, g := range r.GenerationsOf(r.All()) {
		tickets = append(tickets, g.Members)
	}
	if want := []record.Members{0b11, 0b100, 0b11000}; !slices.Equal(tickets, want) {
		t.Errorf("the tickets have the members %b, want %b", tickets, want)
	}
}

func TestJobKeepsTheOrderOfItsSubmissions(t *testing.T) {
	t.Parallel()
	m := newManual(t, record.Format)
	var envelopes []store.Envelope
	for i, typ := range "aaaabab" {
		envelopes = append(envelopes, m.publish(`{"type": "%c", "id": "%d", "job": "j"}`, typ, i))
	}
	m.Check(m.Intake.Deliver(envelopes...).Admit(m.Ctx))
	segment, err := m.Store.ScanTag(m.Ctx, record.JobTag("j"), 0)
	m.Check(err)
	listed := ""
	for _, r := range segment.Records {
		for index := range r.All().Indexes() {
			listed += r.TaskID(index)
		}
	}
	if listed != "0123456" {
		t.Errorf("the job has the order %s", listed)
	}
}

func TestTypeWhoseTasksEndOneByOneGetsRecordsOfTheirOwn(t *testing.T) {
	t.Parallel()
	m := newManual(t, record.Format)
	m.Check(m.Intake.Deliver(m.publishEach(slices.Repeat([]string{"a", "b"}, 32)...)...).Admit(m.Ctx))
	for i := range 64 {
		m.Complete("t"+strconv.Itoa(i), "1")
	}
	for typ, want := range map[string]record.Kind{"t": record.Single, "other": record.Pack} {
		rest := strings.Repeat(fmt.Sprintf(`, {"type": %q}`, typ), 7)
		m.Check(m.Intake.Deliver(m.publish(`[{"type": %q, "id": %[1]q}%s]`, typ, rest)).Admit(m.Ctx))
		if kind := m.locate(typ).Record.Kind; kind != want {
			t.Errorf("type %s got a record of kind %d, want %d", typ, kind, want)
		}
	}
}

func TestOnlySoManyKeysArePackedWhileNoTaskEnds(t *testing.T) {
	t.Parallel()
	m := newManual(t, record.Format)
	now, packed := m.Store.Now(), 0
	for range 10_000 {
		if m.Tasks.WorthPacking("t", "k", now) {
			packed++
		}
	}
	keyless, later := m.Tasks.WorthPacking("t", "", now), m.Tasks.WorthPacking("t", "k", now.Add(time.Hour))
	if packed != 4096 || !keyless || !later {
		t.Errorf("%d were packed; then one without a key: %v; and one later: %v", packed, keyless, later)
	}
}

func TestBacklogLimitCountsPackedAndSingleTasksTogether(t *testing.T) {
	t.Parallel()
	m := newManual(t, record.Format)
	_, err := m.Dispatcher.SetLimits(m.Ctx, schema.LimitsRequest{Types: map[string]schema.TypeLimitsRequest{"t": {Backlog: new(3)}}})
	m.Check(err)
	single := m.publish(`{"type": "t", "priority": 1}`)
	m.Check(m.Intake.Deliver(append([]store.Envelope{single}, m.publishEach("a", "b", "c", "d")...)...).Admit(m.Ctx))
	if failed, queued := m.locate("t0").Record.In(record.Failed), m.Counts("t").Queued; failed != 0b1100 || queued != 3 {
		t.Errorf("the members %b were refused and %d tasks are queued", failed, queued)
	}
}

// A deposed leader may say that the first submission is acked, so that a duplicate takes its id.
func TestSlowWriterCannotStoreATaskWhoseIDWasTaken(t *testing.T) {
	t.Parallel()
	m := newManual(t, record.Format)
	var unseen []store.Envelope
	for i := range 4 {
		unseen = append(unseen, store.Envelope{Number: 100 + uint64(i), Stored: time.Now(), Body: fmt.Appendf(nil, `{"type": "t", "id": "t%d"}`, i)})
	}
	slow := m.Intake.Deliver(unseen...)
	m.Check(slow.ClaimSome(m.Ctx, all))
	duplicate := m.publish(`{"type": "t", "id": "t1"}`)
	m.Check(m.Replica().Intake.Deliver(duplicate).Admit(m.Ctx))
	m.Check(slow.WritePacks(m.Ctx))
	m.Check(slow.Admit(m.Ctx))
	if copies := fmt.Sprint(m.copies(0)); copies != "map[t0:1 t1:1 t2:1 t3:1]" {
		t.Errorf("stored %s", copies)
	}
}

func TestPackIsKeptUntilAllItsMessagesAreAcked(t *testing.T) {
	t.Parallel()
	m := newManual(t, record.Format)
	m.Sweeper.Storage.KeepCompleted = broker.Retention{Count: 1000, Age: time.Millisecond}
	m.Check(m.Intake.Deliver(m.publish(`{"type": "t", "id": "earlier"}`)).Admit(m.Ctx))
	envelopes := m.publishEach("a", "b", "c", "d")
	m.Check(m.Intake.Deliver(envelopes...).Admit(m.Ctx))
	for _, id := range []string{"earlier", "t0", "t1", "t2", "t3"} {
		m.Complete(id, "1")
	}
	m.DropIntake(envelopes[2].Number)
	m.Go(m.Sweeper.Run)
	testbed.Eventually(t, "retention to reach the pack", func() bool { return m.locate("earlier").Record == nil })
	m.Check(m.Intake.Deliver(envelopes[3]).Admit(m.Ctx))
	if found := m.locate("t3"); found.Record == nil || found.Task().State != record.Completed {
		t.Error("a redelivery has brought back a completed task")
	}
	m.DropIntake(envelopes[3].Number)
	testbed.Eventually(t, "retention to remove the pack and its aliases", func() bool { return len(m.records(0)) == 0 })
}

// Two replicas are given the same messages in any split. They stop between any two writes, for a
// while or for good.
func TestEachIDGetsOneTaskHoweverDeliveriesInterleave(t *testing.T) {
	t.Parallel()
	for format := 1; format <= record.Format; format++ {
		t.Run(fmt.Sprint("format ", format), func(t *testing.T) {
			t.Parallel()
			m := newManual(t, format)
			replicas := []*intake.Intake{m.Intake, m.Replica().Intake}
			for seed := range uint64(25) {
				m.interleave(seed, replicas)
			}
			for _, r := range m.records(0) {
				if stored := r.Append(nil); int(stored[0]) > format {
					t.Fatalf("%+v has format %d", r.Record, stored[0])
				}
			}
		})
	}
}

func (m manual) interleave(seed uint64, replicas []*intake.Intake) {
	random, typ := rand.New(rand.NewPCG(seed, 0)), fmt.Sprint("type", seed)
	_, before, err := m.Store.Revisions(m.Ctx)
	m.Check(err)
	envelopes, ids, firstArgs := m.publishAtRandom(random, typ)
	var paused []*intake.Delivery
	admitted := map[uint64]bool{}
	for len(admitted) < len(envelopes) {
		given := slices.DeleteFunc(slices.Clone(envelopes), func(store.Envelope) bool { return random.IntN(2) == 0 })
		if len(given) == 0 {
			continue
		}
		d := replicas[random.IntN(len(replicas))].Deliver(given...)
		switch step := random.IntN(5); {
		case step == 0:
			lost := byte('0' + random.IntN(10))
			m.Check(d.ClaimSome(m.Ctx, func(id string) bool { return id[len(id)-1] < lost }))
		case step <= 2:
			m.Check(d.ClaimSome(m.Ctx, all))
			paused = append(paused, d)
		case step == 3 && len(paused) > 0:
			m.Check(paused[random.IntN(len(paused))].WritePacks(m.Ctx))
		default:
			m.Check(d.Admit(m.Ctx))
			for _, e := range given {
				admitted[e.Number] = true
				for _, id := range ids[e.Number] {
					if found := m.locate(id); found.Record == nil || found.Record.TaskID(found.Index) != id || string(found.Task().Args.Data) != firstArgs[id] {
						m.t.Fatalf("seed %d: %s is admitted, and leads to %+v; want the args %s", seed, id, found.Record, firstArgs[id])
					}
				}
			}
		}
	}
	m.DropIntake(envelopes[len(envelopes)-1].Number)
	for _, d := range paused {
		m.Check(d.WritePacks(m.Ctx))
		m.Check(d.Admit(m.Ctx))
	}
	copies := m.copies(before)
	for id := range firstArgs {
		if copies[id] != 1 {
			m.t.Fatalf("seed %d: %s has %d tasks", seed, id, copies[id])
		}
	}
	if queued := m.Counts(typ).Queued; queued != len(firstArgs) {
		m.t.Fatalf("seed %d: %d tasks are queued, want %d", seed, queued, len(firstArgs))
	}
}

// publishAtRandom publishes arrays in which ids repeat. It returns the ids of each message, and the
// args of the first submission of each id.
func (m manual) publishAtRandom(random *rand.Rand, typ string) (envelopes []store.Envelope, ids map[uint64][]string, firstArgs map[string]string) {
	ids, firstArgs = map[uint64][]string{}, map[string]string{}
	for message := range 5 {
		var texts, own []string
		keys := 1 + random.IntN(2)
		for i := range []int{1, 2, 5, 18}[random.IntN(4)] {
			id, args := fmt.Sprint(typ, "-", random.IntN(40)), strconv.Itoa(100*message+i)
			if firstArgs[id] == "" {
				firstArgs[id] = args
			}
			own = append(own, id)
			texts = append(texts, fmt.Sprintf(`{"type": %q, "id": %q, "key": "%d", "args": %s}`, typ, id, random.IntN(keys), args))
		}
		e := m.publish("[%s]", strings.Join(texts, ","))
		envelopes, ids[e.Number] = append(envelopes, e), own
	}
	return envelopes, ids, firstArgs
}
