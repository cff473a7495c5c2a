package intake

import (
	"bytes"
	"cmp"
	"encoding/json"
	"iter"
	"slices"
	"strconv"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/internal/field"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// answerHeader carries the reply subject of a run request through the intake.
const answerHeader = "Taskweir-Answer-To"

// orderBits is how many low bits of a lane's order number the records within one message.
const orderBits = 17

// An admission is one submission on its way to becoming a record.
type admission struct {
	schema.Submission
	arrival  record.Arrival
	watchers []record.Watcher
	// madeID is the id to use if the submission has no usable id. It is derived from the message, so
	// that a redelivery finds its own record.
	madeID string
	// freshID means that the SDK generated the id, so any duplicate is a copy of this submission.
	freshID bool
	// refusal says why the submission is ill-formed. text is the submission as it was sent.
	refusal   *schema.Error
	text      []byte
	placement placement
	// rank is set for the use of follows.
	rank int
	// replaces is the revision of a stale alias of this id, which the submission overwrites.
	replaces uint64

	// graphDraft is set for a valid graph.
	graphDraft *record.GraphDraft

	// stored is the result of writing the record of its id.
	stored store.Change
}

// admissions yields the submissions of a message, ill-formed ones too.
func (in *Intake) admissions(e store.Envelope) iter.Seq[admission] {
	return func(yield func(admission) bool) {
		texts, unreadable := splitSubmissions(e.Body)
		idPrefix := strconv.FormatInt(e.Stored.UnixMilli(), 36) + "-" + strconv.FormatUint(e.Number, 36) + "-"
		records, traceparent, fresh := 0, traceparentIn(e.Header), e.Header.Get(protocol.FreshIDsHeader) != ""
		for index, text := range texts {
			a := admission{text: text, refusal: unreadable, freshID: fresh, madeID: idPrefix + strconv.Itoa(index), arrival: record.Arrival{
				Origin: record.Origin{Message: e.Number, Index: index},
				Order:  e.Number<<orderBits + uint64(min(records, 1<<(orderBits-1))),
				At:     record.At(e.Stored),
			}}
			if unreadable == nil {
				a.read()
			}
			a.Traceparent = cmp.Or(a.Traceparent, traceparent)
			in.addWatchers(&a, e.Header)
			if a.ID == "" || a.refusal != nil && field.CheckID(a.ID) != nil {
				a.ID = a.madeID
			}
			if a.Graph != nil && a.refusal == nil {
				a.graphDraft = record.NewGraphDraft(new(a.Submission), a.arrival)
			}
			if records += a.records(); !yield(a) {
				return
			}
		}
	}
}

// traceparentIn returns the trace context of a message, if it is well-formed. NATS header names
// are case-sensitive, and HTTP libraries write this one with a capital letter.
func traceparentIn(header nats.Header) string {
	text := cmp.Or(header.Get(schema.TraceparentHeader), header.Get("Traceparent"))
	if text == "" || field.CheckTraceparent(text) != nil {
		return ""
	}
	return text
}

// splitSubmissions returns the elements of an array, or else the body as it is.
func splitSubmissions(body []byte) (texts []json.RawMessage, unreadable *schema.Error) {
	if !isArray(body) {
		return []json.RawMessage{body}, nil
	}
	if err := codec.Unmarshal(body, &texts); err != nil {
		return []json.RawMessage{body}, schema.Errorf(schema.CodeInvalidTask, "the array of submissions is %v", err)
	}
	return texts, nil
}

func isArray(text []byte) bool { return bytes.HasPrefix(bytes.TrimLeft(text, " \t\r\n"), []byte("[")) }

func (a *admission) read() {
	err := a.UnmarshalJSON(a.text)
	if err == nil {
		err = a.Validate()
	}
	if err != nil {
		a.refusal = transport.Coded(err)
	}
}

// addWatchers finds the subjects that get the submission's events, even if it is refused.
func (in *Intake) addWatchers(a *admission, header nats.Header) {
	watch := func(source, subject string, interest record.Interest) bool {
		if subject == "" {
			return false
		}
		check := in.Replies.CheckReplyTo
		if interest == record.FinalAnswer {
			check = in.Replies.CheckAnswerTo
		}
		err := check(subject)
		if err == nil {
			a.watchers = append(a.watchers, record.Watcher{Subject: subject, Interest: interest, Members: ^record.Members(0)})
		} else if a.refusal == nil {
			a.refusal = schema.Errorf(schema.CodeInvalidTask, "%s: %v", source, err)
		}
		return err == nil
	}
	if !watch(`field "reply_to"`, a.ReplyTo, record.InterestIn(a.Events)) {
		watch("reply_to from the header "+schema.ReplyToHeader, header.Get(schema.ReplyToHeader), record.InterestIn(a.Events))
	}
	watch("the header "+answerHeader, header.Get(answerHeader), record.FinalAnswer)
}

// records returns about how many records the submission makes.
func (a *admission) records() int {
	if a.graphDraft != nil {
		return 1 + len(a.graphDraft.Nodes)
	}
	return 1 + len(a.Each)/record.PageSize
}

// watchersOf returns the submission's watchers for r, the record of its id. If another submission
// made r, the answer to a run request will say so.
func (a *admission) watchersOf(r *record.Record) []record.Watcher {
	if a.made(r) {
		return a.watchers
	}
	watchers := slices.Clone(a.watchers)
	for i := range watchers {
		watchers[i].Duplicate = watchers[i].Interest == record.FinalAnswer
	}
	return watchers
}

// memberWatchers returns the watchers that want the events of a group's members or a graph's nodes.
func (a *admission) memberWatchers() []record.Watcher {
	return slices.DeleteFunc(slices.Clone(a.watchers), func(w record.Watcher) bool { return w.Interest == record.FinalAnswer })
}

// newRecord returns the record that the submission makes if its id is free.
func (a *admission) newRecord() (r *record.Record) {
	switch {
	case a.placement.size > 0:
		return record.NewAlias(a.ID, a.arrival, a.placement.packID, a.placement.index)
	case a.refusal != nil:
		r = record.NewRefused(&a.Submission, a.arrival, a.text, a.refusal)
	case a.graphDraft != nil:
		r = a.graphDraft.Graph()
	default:
		r = record.New(&a.Submission, a.arrival)
	}
	for _, w := range a.watchers {
		r.Watch(w)
	}
	return r
}

// made reports whether r was created by this submission, and not by another with the same id.
func (a *admission) made(r *record.Record) bool { return r != nil && r.Origin == a.arrival.Origin }

// late reports whether the record existed before this delivery of the submission.
func (a *admission) late(change store.Change) bool {
	return a.made(change.Before) || !a.made(change.After)
}
