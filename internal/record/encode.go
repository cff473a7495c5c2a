package record

import "google.golang.org/protobuf/encoding/protowire"

// Format is the newest version of everything that Taskweir stores.
const Format = 2

// format1 is the first byte of whatever format 1 can hold.
const format1 = 1

// oldestFormat returns the first byte of a record: the oldest format that can hold it, so that the
// release of that format can read it.
func (r *Record) oldestFormat() byte {
	if r.PackID != "" {
		return 2
	}
	return format1
}

// Append appends the stored form of r to b. The field numbers here and in
// [Decode] are the format: never change or reuse one.
func (r *Record) Append(b []byte) []byte {
	b = append(b, r.oldestFormat())
	b = putInt(b, 1, r.Kind)
	b = putText(b, 2, r.ID)
	b = putInt(b, 3, r.Number)
	b = putInt(b, 4, r.Origin.Message)
	b = putInt(b, 5, r.Origin.Index)
	b = putInt(b, 6, r.FirstOrder)
	b = putInt(b, 7, r.FirstSubmitted)
	b = r.Spec.append(b, 8)
	b = putInt(b, 9, r.LastGeneration)
	b = putBool(b, 10, r.Reopened)
	b = putInt(b, 11, r.LastBlob)
	b = putInt(b, 12, r.Size)
	b = putInt(b, 13, len(r.Tasks))
	for i := range r.Tasks {
		b = r.Tasks[i].append(b, 14)
	}
	for i := range r.Watchers {
		b = r.Watchers[i].append(b, 15)
	}
	for i := range r.Tallies {
		b = r.Tallies[i].append(b, 16)
	}
	for _, entry := range r.Entries {
		b = putInt(b, 17, entry)
	}
	b = putText(b, 18, r.Parent)
	b = r.Inputs.append(b, 19)
	b = r.Plan.append(b, 20)
	b = putInts(b, 21, runsOf(r.NodeStates))
	b = putInt(b, 22, r.Seen)
	b = putBool(b, 23, r.Derived)
	b = putInt(b, 24, r.Requeued)
	b = putText(b, 30, r.PackID)
	common := r.commonParticulars()
	for i := range r.Particulars {
		b = r.Particulars[i].append(b, 31, &common)
	}
	return b
}

func (s *Spec) append(b []byte, number protowire.Number) []byte {
	b, start := begin(b, number)
	b = putText(b, 1, s.Type)
	b = putInt(b, 2, s.Priority)
	b = putText(b, 3, s.CommonKey)
	b = putText(b, 4, s.Job)
	b = putInt(b, 5, s.Timeout)
	b = putInt(b, 6, s.MaxAttempts)
	b = putInt(b, 7, s.Backoff)
	b = putText(b, 8, s.Requires)
	b = putText(b, 9, s.Env)
	b = putText(b, 10, s.CommonTraceparent)
	return end(b, start)
}

func (t *Task) append(b []byte, number protowire.Number) []byte {
	b, start := begin(b, number)
	b = putInt(b, 1, t.State)
	b = putInt(b, 2, t.Generation)
	b = putInt(b, 3, t.Due)
	b = putInt(b, 4, t.Attempts)
	b = putInt(b, 5, t.AttemptsAtRetry)
	b = t.Args.append(b, 6)
	b = t.Result.append(b, 7)
	b = t.Progress.append(b, 8)
	b = t.Last.append(b, 9)
	for i := range t.Failures {
		b = t.Failures[i].append(b, 10)
	}
	b = putText(b, 11, t.ID)
	b = putInt(b, 12, t.Alias)
	b = putBool(b, 13, t.Deleted)
	b = t.Flow.append(b, 14)
	b = putInt(b, 20, t.Snoozes)
	return end(b, start)
}

func (v *Value) append(b []byte, number protowire.Number) []byte {
	if v.Len() == 0 {
		return b
	}
	b, start := begin(b, number)
	b = putText(b, 1, v.Data)
	b = putInt(b, 2, v.Blob)
	b = putInt(b, 3, v.Size)
	return end(b, start)
}

func (a *Attempt) append(b []byte, number protowire.Number) []byte {
	if *a == (Attempt{}) {
		return b
	}
	b, start := begin(b, number)
	b = putText(b, 1, a.Worker)
	b = putInt(b, 2, a.Started)
	b = putInt(b, 3, a.Finished)
	return end(b, start)
}

func (f *Failure) append(b []byte, number protowire.Number) []byte {
	b, start := begin(b, number)
	b = f.Attempt.append(b, 1)
	b = putInt(b, 2, f.Number)
	b = putText(b, 3, f.Code)
	b = f.Error.append(b, 4)
	return end(b, start)
}

func (w *Watcher) append(b []byte, number protowire.Number) []byte {
	b, start := begin(b, number)
	b = putText(b, 1, w.Subject)
	b = putInt(b, 2, w.Interest)
	b = putInt(b, 3, w.Members)
	b = putBool(b, 4, w.Duplicate)
	return end(b, start)
}

func (t *Tally) append(b []byte, number protowire.Number) []byte {
	b, start := begin(b, number)
	b = putInt(b, 1, t.Revision)
	b = putBool(b, 2, t.Closed)
	b = putInt(b, 3, t.Completed)
	b = putInt(b, 4, t.Failed)
	b = putInt(b, 5, t.Canceled)
	b = putInt(b, 6, t.FirstFailed)
	b = putText(b, 7, t.Code)
	return end(b, start)
}
