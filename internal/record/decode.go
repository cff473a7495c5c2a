package record

import (
	"slices"
	"time"

	"github.com/taskweir/taskweir/internal/label"
	"github.com/taskweir/taskweir/schema"
)

// Decode is the inverse of [Record.Append]. The record's values point into data.
func Decode(data []byte) (*Record, error) {
	if len(data) == 0 || data[0] == 0 {
		return nil, errMalformed
	}
	var in reader
	r := in.record(data[1:])
	sound := !in.malformed && r.wellFormed()
	switch {
	case data[0] > Format && (sound || data[0] < ' '): // text in the stream is not a later format
		return nil, formatError(data[0])
	case !sound:
		return nil, errMalformed
	}
	return r, nil
}

// wellFormed reports whether a decoded record has the shape that the rules assume.
func (r *Record) wellFormed() bool {
	if r.PackID != "" && !Name(r.PackID).Valid() || r.Particulars != nil && len(r.Particulars) != len(r.Tasks) {
		return false
	}
	if r.Kind == Alias {
		return len(r.Tasks) == 0 && r.Number >= 0 && r.Number < PageSize
	}
	inconsistent := func(t Task) bool {
		return (t.State == Failed || t.Flow != nil && t.Flow.Suspended) && len(t.Failures) == 0 || t.State == Parked && t.Flow == nil
	}
	if len(r.Tasks) == 0 || len(r.Tasks) > PageSize || r.Number < 0 || slices.ContainsFunc(r.Tasks, inconsistent) {
		return false
	}
	if r.Kind != Page && r.Kind != Pack && len(r.Tasks) != 1 {
		return false
	}
	if r.Kind == Graph {
		return len(r.Tallies) == 1
	}
	return r.Kind != Head || r.Size >= 0 && len(r.Tallies) == (r.Size+PageSize-1)/PageSize
}

func (in *reader) record(b []byte) *Record {
	r := new(Record)
	for f := range in.fields(b) {
		switch f.number {
		case 1:
			r.Kind = Kind(f.value)
		case 2:
			r.ID = string(f.data)
		case 3:
			r.Number = int(f.value)
		case 4:
			r.Origin.Message = f.value
		case 5:
			r.Origin.Index = int(f.value)
		case 6:
			r.FirstOrder = f.value
		case 7:
			r.FirstSubmitted = Time(f.value)
		case 8:
			r.Spec = in.spec(f.data)
		case 9:
			r.LastGeneration = uint32(f.value)
		case 10:
			r.Reopened = f.value != 0
		case 11:
			r.LastBlob = f.value
		case 12:
			r.Size = int(f.value)
		case 13:
			r.Tasks = slices.Grow(r.Tasks, int(min(f.value, PageSize)))
		case 14:
			r.Tasks = append(r.Tasks, in.task(f.data))
		case 15:
			r.Watchers = append(r.Watchers, in.watcher(f.data))
		case 16:
			r.Tallies = append(r.Tallies, in.tally(f.data))
		case 17:
			r.Entries = append(r.Entries, f.value)
		case 18:
			r.Parent = Name(f.data)
		case 19:
			r.Inputs = in.value(f.data)
		case 20:
			r.Plan = in.value(f.data)
		case 21:
			r.NodeStates = in.nodeStates(f.data)
		case 22:
			r.Seen = f.value
		case 23:
			r.Derived = f.value != 0
		case 24:
			r.Requeued = Time(f.value)
		case 30:
			r.PackID = string(f.data)
		case 31:
			if r.Particulars == nil {
				r.Particulars = make([]Particulars, 0, len(r.Tasks))
			}
			r.Particulars = append(r.Particulars, in.particulars(f.data, r.commonParticulars()))
		}
	}
	return r
}

func (in *reader) spec(b []byte) (s Spec) {
	for f := range in.fields(b) {
		switch f.number {
		case 1:
			s.Type = string(f.data)
		case 2:
			s.Priority = int(f.value)
		case 3:
			s.CommonKey = string(f.data)
		case 4:
			s.Job = string(f.data)
		case 5:
			s.Timeout = time.Duration(f.value)
		case 6:
			s.MaxAttempts = int(f.value)
		case 7:
			s.Backoff = time.Duration(f.value)
		case 8:
			s.Requires = label.Requirements(f.data)
		case 9:
			s.Env = string(f.data)
		case 10:
			s.CommonTraceparent = string(f.data)
		}
	}
	return s
}

func (in *reader) task(b []byte) (t Task) {
	for f := range in.fields(b) {
		switch f.number {
		case 1:
			t.State = State(f.value)
		case 2:
			t.Generation = uint32(f.value)
		case 3:
			t.Due = Time(f.value)
		case 4:
			t.Attempts = int(f.value)
		case 5:
			t.AttemptsAtRetry = int(f.value)
		case 6:
			t.Args = in.value(f.data)
		case 7:
			t.Result = in.value(f.data)
		case 8:
			t.Progress = in.value(f.data)
		case 9:
			t.Last = in.attempt(f.data)
		case 10:
			t.Failures = append(t.Failures, in.failure(f.data))
		case 11:
			t.ID = string(f.data)
		case 12:
			t.Alias = f.value
		case 13:
			t.Deleted = f.value != 0
		case 14:
			t.Flow = in.flow(f.data)
		case 20:
			t.Snoozes = int(f.value)
		}
	}
	return t
}

func (in *reader) value(b []byte) (v Value) {
	for f := range in.fields(b) {
		switch f.number {
		case 1:
			v.Data = slices.Clip(f.data)
		case 2:
			v.Blob = f.value
		case 3:
			v.Size = int(f.value)
		}
	}
	return v
}

func (in *reader) attempt(b []byte) (a Attempt) {
	for f := range in.fields(b) {
		switch f.number {
		case 1:
			a.Worker = string(f.data)
		case 2:
			a.Started = Time(f.value)
		case 3:
			a.Finished = Time(f.value)
		}
	}
	return a
}

func (in *reader) failure(b []byte) (failure Failure) {
	for f := range in.fields(b) {
		switch f.number {
		case 1:
			failure.Attempt = in.attempt(f.data)
		case 2:
			failure.Number = int(f.value)
		case 3:
			failure.Code = schema.Code(f.data)
		case 4:
			failure.Error = in.value(f.data)
		}
	}
	return failure
}

func (in *reader) watcher(b []byte) (w Watcher) {
	for f := range in.fields(b) {
		switch f.number {
		case 1:
			w.Subject = string(f.data)
		case 2:
			w.Interest = Interest(f.value)
		case 3:
			w.Members = Members(f.value)
		case 4:
			w.Duplicate = f.value != 0
		}
	}
	return w
}

func (in *reader) tally(b []byte) (t Tally) {
	for f := range in.fields(b) {
		switch f.number {
		case 1:
			t.Revision = f.value
		case 2:
			t.Closed = f.value != 0
		case 3:
			t.Completed = int(f.value)
		case 4:
			t.Failed = int(f.value)
		case 5:
			t.Canceled = int(f.value)
		case 6:
			t.FirstFailed = int(f.value)
		case 7:
			t.Code = schema.Code(f.data)
		}
	}
	return t
}
