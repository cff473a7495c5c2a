package record

import (
	"cmp"
	"encoding/json"
	"strings"
	"time"

	"github.com/taskweir/taskweir/internal/label"
	"github.com/taskweir/taskweir/schema"

	"github.com/taskweir/taskweir/internal/field"
)

// maxRefusedText is how much of a refused submission is kept.
const maxRefusedText = 64 << 10

// An Arrival is where and when a submission came in.
type Arrival struct {
	Origin Origin
	// Order is the place in the lane of its first record. Pages take the next ones.
	Order uint64
	At    Time
}

// New returns the record of a valid submission with an id: a single task, or the
// head of a group.
func New(sub *schema.Submission, arrival Arrival) *Record {
	r := blank(sub, arrival)
	if sub.Each == nil {
		r.queueFirst([]json.RawMessage{sub.Args}, dueOf(sub, arrival))
		return r
	}
	r.Kind, r.Size = Head, len(sub.Each)
	r.Tasks = make([]Task, 1)
	r.Tallies = make([]Tally, (r.Size+PageSize-1)/PageSize)
	r.sumUp(arrival.At)
	return r
}

// NewPage returns one page of the group that sub asks for.
func NewPage(sub *schema.Submission, arrival Arrival, number int) *Record {
	r := blank(sub, arrival)
	r.Kind, r.Number = Page, number
	r.FirstOrder += uint64(number)
	r.queueFirst(sub.Each[number*PageSize:min((number+1)*PageSize, len(sub.Each))], dueOf(sub, arrival))
	return r
}

// NewRefused returns the record of an ill-formed submission. It keeps the id of
// sub, and its type and job if they are valid.
func NewRefused(sub *schema.Submission, arrival Arrival, text []byte, cause *schema.Error) *Record {
	r := &Record{Kind: Refused, ID: sub.ID, Origin: arrival.Origin, FirstSubmitted: arrival.At}
	if schema.ValidateType(sub.Type) == nil {
		r.Spec.Type = sub.Type
	}
	if field.CheckName(sub.Job) == nil {
		r.Spec.Job = sub.Job
	}
	kept := strings.ToValidUTF8(string(text[:min(len(text), maxRefusedText)]), "\uFFFD")
	r.Tasks = []Task{{Args: Value{Data: []byte(kept)}}}
	r.Refuse(0, cause)
	return r
}

func blank(sub *schema.Submission, arrival Arrival) *Record {
	return &Record{ID: sub.ID, Origin: arrival.Origin, FirstOrder: arrival.Order, FirstSubmitted: arrival.At, Spec: specOf(sub)}
}

func specOf(sub *schema.Submission) Spec {
	spec := Spec{
		Type:        sub.Type,
		Priority:    schema.DefaultPriority,
		Job:         sub.Job,
		Timeout:     time.Duration(sub.Timeout),
		MaxAttempts: cmp.Or(sub.MaxAttempts, schema.DefaultMaxAttempts),
		Backoff:     time.Duration(schema.DefaultBackoff),
		Requires:    label.Require(sub.Requires),
		Env:         sub.Env,

		CommonKey:         sub.Key,
		CommonTraceparent: sub.Traceparent,
	}
	if sub.Priority != nil {
		spec.Priority = *sub.Priority
	}
	if sub.Backoff != nil {
		spec.Backoff = time.Duration(*sub.Backoff)
	}
	return spec
}

func dueOf(sub *schema.Submission, arrival Arrival) Time {
	if sub.Delay > 0 {
		return arrival.At.Add(time.Duration(sub.Delay))
	}
	return At(sub.RunAt)
}

func (r *Record) queueFirst(args []json.RawMessage, due Time) {
	r.LastGeneration = 1
	r.Tasks = make([]Task, len(args))
	for i := range args {
		r.Tasks[i] = Task{Generation: r.LastGeneration, Due: due, Args: Value{Data: args[i]}}
	}
}
