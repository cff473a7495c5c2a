package record_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// some draws a slice that is nil if it is empty, as decoded ones are.
func some[T any](t *rapid.T, of *rapid.Generator[T], least, most int) []T {
	return append([]T(nil), rapid.SliceOfN(of, least, most).Draw(t, "items")...)
}

// The generators fill every field by reflection, so one that is added but not
// stored fails the round trip. They then mend only what no sound record has.
var (
	anyValue = rapid.Custom(func(t *rapid.T) record.Value {
		if rapid.Bool().Draw(t, "spilled") {
			return record.Value{Blob: rapid.Uint64Min(1).Draw(t, "blob"), Size: rapid.IntMin(1).Draw(t, "size")}
		}
		return record.Value{Data: some(t, rapid.Byte(), 0, 200)}
	})
	anyFailure = rapid.Map(rapid.Make[record.Failure](), func(f record.Failure) record.Failure {
		f.Error = record.Value{Data: []byte("{}")}
		return f
	})
	anyTask = rapid.Custom(func(t *rapid.T) record.Task {
		task := rapid.Make[record.Task]().Draw(t, "task")
		task.Args, task.Result, task.Progress = anyValue.Draw(t, "args"), anyValue.Draw(t, "result"), anyValue.Draw(t, "progress")
		task.State, task.Failures = task.State%4, some(t, anyFailure, 0, 3)
		if task.Failures == nil && task.State == record.Failed {
			task.State = record.Pending
		}
		if task.Flow != nil {
			f := task.Flow
			f.Args, f.Vars, f.Input, f.Children = task.Result, task.Progress, task.Args, anyValue.Draw(t, "children")
			filled := anyValue.Filter(func(v record.Value) bool { return v.Len() > 0 })
			f.Mailbox, f.History, f.Tokens = some(t, filled, 0, 2), some(t, filled, 0, 2), some(t, rapid.Uint64(), 0, 2)
			f.Suspended = f.Suspended && task.Failures != nil
		}
		return task
	})
	anyRecord = rapid.Custom(func(t *rapid.T) *record.Record {
		r := rapid.Make[record.Record]().Draw(t, "record")
		r.Revision, r.Unreadable, r.Kind, r.Number = 0, nil, r.Kind%4, max(r.Number, 0)
		r.Tasks, r.Entries = some(t, anyTask, 1, 1), some(t, rapid.Uint64Min(1), 0, 2)
		r.Inputs, r.Plan, r.NodeStates = anyValue.Draw(t, "inputs"), anyValue.Draw(t, "plan"), append([]record.NodeState(nil), r.NodeStates...)
		r.Watchers, r.Tallies = append([]record.Watcher(nil), r.Watchers...), append([]record.Tally(nil), r.Tallies...)
		switch r.Kind {
		case record.Page:
			r.Tasks = some(t, anyTask, 1, record.PageSize)
		case record.Head:
			r.Size = len(r.Tallies) * record.PageSize
		default:
		}
		r.PackID, r.Particulars = rapid.StringMatching(`[A-Z2-7]{0,16}`).Draw(t, "pack"), nil
		if r.PackID != "" {
			r.Particulars = some(t, rapid.Make[record.Particulars](), len(r.Tasks), len(r.Tasks))
		}
		return &r
	})
)

func decoded(t failer, data []byte) *record.Record {
	t.Helper()
	r, err := record.Decode(data)
	equal(t, "error", err, nil)
	return r
}

func TestRoundTrip(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		r := anyRecord.Draw(t, "record")
		equal(t, "record", decoded(t, r.Append([]byte("before"))[len("before"):]), r)
	})
}

func TestRoundTripOfEachWidthOfLength(t *testing.T) {
	t.Parallel()
	for _, size := range []int{1 << 7, 1 << 14, 1 << 21} {
		r := single(1)
		r.Tasks[0].Args.Data = bytes.Repeat([]byte("1"), size)
		equal(t, fmt.Sprint(size, " bytes survive"), bytes.Equal(decoded(t, r.Append(nil)).Tasks[0].Args.Data, r.Tasks[0].Args.Data), true)
	}
}

// These bytes are what users have on disk: they must stay readable.
func TestFormatOneStaysReadable(t *testing.T) {
	t.Parallel()
	const stored = "\x01" + "\x12\x01a" + "\x20\x47\x28\x02" + "\x30\xf4\x03" + "\x38\x80\x94\xeb\xdc\x03" + // id, origin, order, time
		"\x42\x0d\x0a\x01t\x10\x05\x30\x03\x38\x80\x94\xeb\xdc\x03" + // spec
		"\x48\x01\x68\x01" + "\x72\x07\x10\x01\x32\x03\x0a\x011" // generations, count of tasks, task
	equal(t, "record", decoded(t, []byte(stored)), single(3))
	equal(t, "record with an unknown field", decoded(t, []byte(stored+"\xf8\x07\x01")), single(3))
}

func TestANewerFormatIsRefusedByName(t *testing.T) {
	t.Parallel()
	data := single(1).Append(nil)
	data[0] = record.Format + 1
	_, err := record.Decode(data)
	if want := fmt.Sprint("format ", record.Format+1); err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("got the error %v, want one about %s", err, want)
	}
}

func TestMalformedRecordsAreRefused(t *testing.T) {
	t.Parallel()
	whole := single(1).Append(nil)
	cases := map[string][]byte{"empty": nil, "format zero": append([]byte{0}, whole[1:]...), "cut short": whole[:len(whole)-1]}
	for name, spoil := range map[string]func(*record.Record){
		"no task":                  func(r *record.Record) { r.Tasks = nil },
		"two tasks in a single":    func(r *record.Record) { r.Tasks = make([]record.Task, 2) },
		"an overfull page":         func(r *record.Record) { r.Kind, r.Tasks = record.Page, make([]record.Task, record.PageSize+1) },
		"a negative page":          func(r *record.Record) { r.Kind, r.Number = record.Page, -1 },
		"failed without a failure": func(r *record.Record) { r.Tasks[0].State = record.Failed },
		"particulars of no task":   func(r *record.Record) { r.Particulars = make([]record.Particulars, 2) },
		"a wildcard as a pack":     func(r *record.Record) { r.PackID = "*" },
		"a head short of tallies":  func(r *record.Record) { r.Kind, r.Size = record.Head, 1 },
	} {
		r := single(1)
		spoil(r)
		cases[name] = r.Append(nil)
	}
	for name, data := range cases {
		if _, err := record.Decode(data); err == nil {
			t.Errorf("%s: accepted", name)
		}
	}
}

// FuzzDecode checks that whatever is accepted can be stored again, and is safe
// to apply the rules to.
func FuzzDecode(f *testing.F) {
	head, pages := group(66)
	pages[1].Fail(0, ran, boom)
	pages[1].Watch(record.Watcher{Subject: "s", Interest: record.FinalAnswer, Members: 3})
	tally(head, second, finished(pages[1]))
	refused := record.NewRefused(&schema.Submission{ID: "r"}, arrival, []byte("{"), boom)
	for _, r := range []*record.Record{single(1), head, pages[1], refused, pack("a", "b", "b")} {
		data := r.Append(nil)
		f.Add(data)
		f.Add(data[:len(data)/2])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := record.Decode(data)
		if err != nil {
			return
		}
		stored := r.Append(nil)
		equal(t, "stored again", decoded(t, stored).Append(nil), stored)

		r.Retry(r.Retryable(), 0)
		for _, generation := range r.GenerationsOf(r.All()) {
			for i := range r.Pending(generation.Ticket).Indexes() {
				r.FailAttempt(i, ran, boom, 0.5)
			}
		}
		tally(r, second, finished(pages[0]))
		tally(head.Clone(), second, finished(r))
		decoded(t, r.Append(nil))
	})
}
