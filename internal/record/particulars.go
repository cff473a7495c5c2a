package record

import (
	"cmp"

	"google.golang.org/protobuf/encoding/protowire"
)

// Particulars are what a task in a pack of format 2 does not share with the others. In any other
// record, all tasks have the record's. The methods in this file cover both cases.
type Particulars struct {
	// Key and Traceparent are empty if the record's [Spec] has them.
	Key, Traceparent string
	// Message is the number of the task's submission in the intake.
	Message   uint64
	Order     uint64
	Submitted Time
	// FirstGeneration is the generation in which the task was admitted. Tasks that differ in it never
	// share a ticket, so a ticket has one key and one place in its queue.
	FirstGeneration uint32
}

func (r *Record) particularsOf(index int) Particulars {
	if r.Particulars == nil {
		return r.commonParticulars()
	}
	return r.Particulars[index]
}

func (r *Record) commonParticulars() Particulars {
	return Particulars{Message: r.Origin.Message, Order: r.FirstOrder, Submitted: r.FirstSubmitted, FirstGeneration: 1}
}

// Message returns the number of the intake message that submitted a task.
func (r *Record) Message(index int) uint64 { return r.particularsOf(index).Message }

// Key returns what per-key limits count a task by.
func (r *Record) Key(index int) string { return cmp.Or(r.particularsOf(index).Key, r.Spec.CommonKey) }

// Traceparent returns the trace context of a task.
func (r *Record) Traceparent(index int) string {
	return cmp.Or(r.particularsOf(index).Traceparent, r.Spec.CommonTraceparent)
}

// Order returns a task's place in its lane. Among tasks of one place, the lowest index is first.
func (r *Record) Order(index int) uint64 { return r.particularsOf(index).Order }

// Submitted returns when the intake stored a task's submission.
func (r *Record) Submitted(index int) Time { return r.particularsOf(index).Submitted }

// LastMessage returns the number of the latest message of the intake that has a task in the record.
func (r *Record) LastMessage() uint64 {
	last := r.Origin.Message
	for i := range r.Particulars {
		last = max(last, r.Particulars[i].Message)
	}
	return last
}

// admittedWith returns the tasks, deleted ones too, that had the same first ticket as the one at index.
func (r *Record) admittedWith(index int) (members Members) {
	if r.Particulars == nil {
		return ^Members(0)
	}
	for i := range r.Particulars {
		if r.Particulars[i].FirstGeneration == r.Particulars[index].FirstGeneration {
			members |= Member(i)
		}
	}
	return members
}

// The numbers are stored as their distance from the record's, which is small.

func (p *Particulars) append(b []byte, number protowire.Number, common *Particulars) []byte {
	b, start := begin(b, number)
	b = putText(b, 1, p.Key)
	b = putText(b, 2, p.Traceparent)
	b = putInt(b, 3, p.Message-common.Message)
	b = putInt(b, 4, p.Order-common.Order)
	b = putInt(b, 5, p.Submitted-common.Submitted)
	b = putInt(b, 6, p.FirstGeneration-common.FirstGeneration)
	return end(b, start)
}

func (in *reader) particulars(b []byte, p Particulars) Particulars {
	for f := range in.fields(b) {
		switch f.number {
		case 1:
			p.Key = string(f.data)
		case 2:
			p.Traceparent = string(f.data)
		case 3:
			p.Message += f.value
		case 4:
			p.Order += f.value
		case 5:
			p.Submitted += Time(f.value)
		case 6:
			p.FirstGeneration += uint32(f.value)
		}
	}
	return p
}
