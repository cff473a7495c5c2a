package store_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/broker/store/internal/index"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

var recordSubjects = namespace.String() + ".store.records."

func fail(r *record.Record) {
	r.Fail(0, record.Attempt{}, schema.Errorf(schema.CodeHandlerError, "broken"))
}

func suspend(r *record.Record) {
	fail(r)
	r.Tasks[0].State, r.Tasks[0].Flow = record.Parked, &record.Flow{Step: "s", Suspended: true}
}

func named(prefix string, n int) (records []*record.Record) {
	for i := range n {
		records = append(records, task(fmt.Sprint(prefix, i), "1"))
	}
	return records
}

// search returns the revisions after the given one that the index leads to.
func (r *rig) search(s *store.Store, trait store.Trait, after uint64) (revisions []uint64) {
	r.Helper()
	for more := true; more; {
		segment, err := s.ScanFor(r.Context(), trait, after)
		r.must(err)
		equal(r, "start of the segment", segment.From, after)
		for _, stored := range segment.Records {
			revisions = append(revisions, stored.Position)
		}
		after, more = segment.To, segment.More
	}
	return revisions
}

// wantSearch checks what a search finds, and that JetStream sends at most so many messages for it.
func (r *rig) wantSearch(trait store.Trait, want []*record.Record, maxReads int) {
	r.Helper()
	s := r.open()
	reads := testbed.CountMessages(r, r.server.Connect(r), store.InboxPrefix(namespace)+">")
	equal(r, "revisions", r.search(s, trait, 0), revisionsOf(want))
	if n := reads(); n > maxReads {
		r.Fatalf("the search took %d reads, want at most %d", n, maxReads)
	}
}

func revisionsOf(records []*record.Record) (revisions []uint64) {
	for _, r := range records {
		revisions = append(revisions, r.Revision)
	}
	return revisions
}

func (r *rig) last(s *store.Store) uint64 {
	r.Helper()
	_, last, err := s.Revisions(r.Context())
	r.must(err)
	return last
}

func (r *rig) completeIndex(s *store.Store) {
	r.Helper()
	for reached, last := uint64(0), r.last(s); reached < last; {
		var err error
		reached, err = s.CompleteIndex(r.Context(), reached, last)
		r.must(err)
	}
}

// pad uses up revisions, with messages that replace each other and that scans pass over.
func (r *rig) pad(n int) {
	r.Helper()
	for i := range n {
		r.must(r.js.Conn().Publish(recordSubjects+"pad~fence", nil))
		if i%4096 == 0 || i == n-1 {
			_, err := r.js.Publish(r.Context(), recordSubjects+"pad~fence", nil)
			r.must(err)
		}
	}
}

// indexMessages returns the root and the leaves that are stored.
func (r *rig) indexMessages() (messages []*jetstream.RawStreamMsg) {
	r.Helper()
	stream := r.stream("RECORDS")
	info, err := stream.Info(r.Context(), jetstream.WithSubjectFilter(recordSubjects+"~index.*"))
	r.must(err)
	for subject := range info.State.Subjects {
		msg, err := stream.GetLastMsgForSubject(r.Context(), subject)
		r.must(err)
		messages = append(messages, msg)
	}
	slices.SortFunc(messages, func(a, b *jetstream.RawStreamMsg) int { return strings.Compare(a.Subject, b.Subject) })
	return messages
}

// fewReads is what a search may take beside the records that it finds.
const fewReads = 20

func TestSearchReadsNoFinishedTask(t *testing.T) {
	r := newRig(t)
	s := r.open()
	queued := r.create(s, task("queued", "1"))
	failed := r.advance(s, fail, r.create(s, task("failed", "1"))...)
	suspended := r.advance(s, suspend, r.create(s, task("suspended", "1"))...)
	for _, prefix := range []string{"a", "b"} {
		created := r.create(s, named(prefix, 500)...)
		r.must(s.SaveIndex(t.Context())) // so the index first has them as unfinished
		mended := r.advance(s, fail, created[:100]...)
		r.must(s.SaveIndex(t.Context()))
		r.must(s.Evict(t.Context(), mended[:50], false))
		r.advance(s, complete, slices.Concat(r.advance(s, requeue, mended[50:]...), created[100:])...)
		r.must(s.SaveIndex(t.Context()))
		r.completeIndex(s)
		r.wantSearch(store.Failed, failed, fewReads)
		r.wantSearch(store.Suspended, suspended, fewReads)
		r.wantSearch(store.Unfinished, slices.Concat(queued, suspended), fewReads)
	}
}

func TestIndexOfABacklogIsSmall(t *testing.T) {
	r := newRig(t)
	s := r.open()
	backlog := r.create(s, tasks(2000)...)
	r.must(s.SaveIndex(t.Context()))
	stored := r.indexMessages()
	if len(stored) != 1 || len(stored[0].Data) > 32 {
		t.Fatalf("the index is %+v", stored)
	}
	r.wantSearch(store.Unfinished, backlog, len(backlog)+fewReads)
	r.wantSearch(store.Failed, nil, fewReads)
}

func TestIndexCatchesUpWithAWriterThatKeepsNone(t *testing.T) {
	r := newRig(t)
	silent, s := r.open(), r.open()
	var waiting []*record.Record
	for i := range 100 { // each waiting task lies between finished ones
		created := r.create(silent, named(fmt.Sprint(i, "-"), 2)...)
		r.advance(silent, complete, created[0])
		waiting = append(waiting, created[1])
	}
	r.completeIndex(s)
	r.wantSearch(store.Failed, nil, fewReads)

	failed := r.advance(silent, fail, waiting[0])
	r.advance(silent, complete, waiting[1:]...)
	r.wantSearch(store.Failed, failed, len(waiting)+fewReads)
	r.completeIndex(s)
	r.wantSearch(store.Failed, failed, fewReads)

	next, err := s.AuditIndex(t.Context(), store.Unfinished, 0, r.last(s))
	r.must(err)
	equal(t, "start of the next audit", next, 0)
	r.wantSearch(store.Unfinished, nil, fewReads)
}

func TestSearchThatReadsInVainCorrectsTheIndex(t *testing.T) {
	r := newRig(t)
	silent, s := r.open(), r.open()
	r.advance(silent, complete, r.create(silent, tasks(200)...)...)
	r.search(s, store.Failed, 0)
	r.must(s.SaveIndex(t.Context()))
	r.wantSearch(store.Unfinished, nil, fewReads)

	before := r.last(s)
	r.search(s, store.Failed, 0)
	r.must(s.SaveIndex(t.Context()))
	equal(t, "last revision after a search that found the index in order", r.last(s), before)
}

func TestRootSparesTheLeavesThatHoldNothing(t *testing.T) {
	r := newRig(t)
	s := r.open()
	failed := r.advance(s, fail, r.create(s, task("failed", "1"))...)
	r.must(s.SaveIndex(t.Context()))
	r.pad(index.LeafSize)
	r.completeIndex(s)
	r.must(s.PruneIndex(t.Context()))
	equal(t, "messages of the index", len(r.indexMessages()), 3)
	r.wantSearch(store.Failed, failed, fewReads)

	r.must(s.Evict(t.Context(), failed, true))
	r.must(s.SaveIndex(t.Context()))
	r.must(s.PruneIndex(t.Context()))
	equal(t, "messages of the index", len(r.indexMessages()), 2)
	r.wantSearch(store.Failed, nil, fewReads)
}

func TestSearchOfAQuietStreamReadsNoBatch(t *testing.T) {
	r := newRig(t)
	s := r.open()
	r.create(s, tasks(100)...)
	r.must(s.SaveIndex(t.Context()))
	failed := r.advance(s, fail, r.create(s, task("failed", "1"))...)
	nc := r.server.Connect(t)
	requests, err := nc.SubscribeSync("$JS.API.DIRECT.GET.>")
	r.must(err)
	r.must(nc.Flush())
	testbed.Eventually(t, "a search without a batch", func() bool {
		equal(t, "revisions", r.search(s, store.Failed, 0), revisionsOf(failed))
		r.must(nc.Flush())
		batched := false
		for msg, err := requests.NextMsg(0); err == nil; msg, err = requests.NextMsg(0) {
			batched = batched || strings.Contains(string(msg.Data), "batch")
		}
		return !batched
	})
}

func TestRecordThatCannotBeDeletedIsStillFound(t *testing.T) {
	r := newRig(t)
	s := r.open()
	failed := r.advance(s, fail, r.create(s, task("failed", "1"))...)
	config := r.stream("RECORDS").CachedInfo().Config
	config.DenyDelete = true
	_, err := r.js.UpdateStream(t.Context(), config)
	r.must(err)
	r.must(s.Evict(t.Context(), failed, false))
	r.must(s.SaveIndex(t.Context()))
	r.wantSearch(store.Failed, r.read(s, failed...), fewReads)
}

// After a power cut, JetStream gives the last revisions again, to other records.
func TestNotesFromBeforeARestartOfNATSAreDropped(t *testing.T) {
	r := newRig(t)
	s := r.open()
	lost := r.advance(s, complete, r.create(s, task("lost", "1"))...)
	config := r.stream("RECORDS").CachedInfo().Config
	r.must(r.js.DeleteStream(t.Context(), config.Name))
	_, err := r.js.CreateStream(t.Context(), config)
	r.must(err)
	r.server.Stop()
	r.server.Start()

	other := r.open()
	failed := r.advance(other, fail, r.create(other, task("failed", "1"))...)
	equal(t, "revisions", revisionsOf(failed), revisionsOf(lost))
	testbed.Eventually(t, "the store to reconnect", func() bool {
		_, _, err := s.Revisions(t.Context())
		return err == nil
	})
	r.must(s.SaveIndex(t.Context()))
	r.wantSearch(store.Failed, failed, fewReads)
}

// A history is random changes by several coordinators, which may crash, to records and to the index.
type history struct {
	*rig
	*rand.Rand
	stores  []*store.Store
	created int
}

func (h *history) fullScan() (records []*record.Record) {
	for segment := (store.Segment{More: true}); segment.More; {
		var err error
		segment, err = h.stores[0].ScanToEnd(h.Context(), segment.To)
		h.must(err)
		for _, stored := range segment.Records {
			records = append(records, stored.Record)
		}
	}
	return records
}

// some returns a few of the records: a run, or scattered ones.
func (h *history) some(records []*record.Record) (chosen []*record.Record) {
	stride := 1 + h.IntN(3)
	for i, n := h.IntN(len(records)+1), 1+h.IntN(100); i < len(records) && len(chosen) < n; i += stride {
		chosen = append(chosen, records[i])
	}
	return chosen
}

func (h *history) step(records []*record.Record) {
	which := h.IntN(len(h.stores))
	s, ctx := h.stores[which], h.Context()
	switch n := h.IntN(20); {
	case n < 3:
		h.created++
		h.create(s, named(fmt.Sprint(h.created, "-"), 1+h.IntN(90))...)
	case n < 9:
		changes := []func(*record.Record){complete, complete, fail, suspend, requeue}
		change := changes[h.IntN(len(changes))]
		h.advance(s, func(r *record.Record) { r.Tasks[0].Flow = nil; change(r) }, h.some(records)...)
	case n < 10:
		h.must(s.Evict(ctx, h.some(records), false))
	case n < 11:
		h.must(s.Evict(ctx, records[:min(len(records), h.IntN(20))], true))
	case n < 15:
		h.must(s.SaveIndex(ctx))
	case n < 16:
		h.stores[which] = h.open() // a crash, which loses the notes
	case n < 17:
		_, err := s.CompleteIndex(ctx, 0, h.last(s))
		h.must(err)
	case n < 18:
		_, err := s.AuditIndex(ctx, store.Unfinished, 0, h.last(s))
		h.must(err)
	case n < 19:
		h.must(s.PruneIndex(ctx))
	default:
		h.damageIndex()
	}
}

func (h *history) damageIndex() {
	for _, msg := range h.indexMessages() {
		switch h.IntN(3) {
		case 0:
			h.must(h.stream("RECORDS").DeleteMsg(h.Context(), msg.Sequence))
		case 1:
			_, err := h.js.Publish(h.Context(), msg.Subject, []byte("not an index"))
			h.must(err)
		}
	}
}

func TestSearchFindsWhatAFullScanFinds(t *testing.T) {
	t.Parallel()
	states := map[store.Trait][]record.State{
		store.Unfinished: {record.Pending, record.Parked}, store.Failed: {record.Failed}, store.Suspended: {record.Parked},
	}
	const steps = 120
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r := newRig(t)
			h := history{rig: r, Rand: rand.New(rand.NewPCG(seed, 0)), stores: []*store.Store{r.open(), r.open()}}
			r.must(r.stream("RECORDS").Purge(t.Context(), jetstream.WithPurgeSequence(2*index.LeafSize-700))) // the history spans leaves
			var records []*record.Record
			for step := range steps {
				if seed == 0 && step == steps/2 {
					r.pad(index.LeafSize)
				}
				h.step(records)
				records = h.fullScan()
				trait, after := store.Unfinished+store.Trait(h.IntN(len(states))), uint64(0)
				if len(records) > 0 && h.IntN(3) == 0 {
					after = records[h.IntN(len(records))].Revision - uint64(h.IntN(2))
				}
				want := slices.DeleteFunc(slices.Clone(records), func(r *record.Record) bool {
					return r.Revision <= after || !slices.Contains(states[trait], r.Tasks[0].State)
				})
				equal(t, fmt.Sprintf("step %d, trait %d", step, trait), r.search(h.stores[step%2], trait, after), revisionsOf(want))
			}
		})
	}
}
