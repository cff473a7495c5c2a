package codec

import (
	"encoding/json"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
)

// These functions read the messages of append.go. For valid JSON they give what
// [Unmarshal] does, and they call it for any other layout.

// ReadPush reads a push. It trusts the coordinator that the args are JSON.
func ReadPush(data []byte) (push protocol.Push, err error) {
	s := scanner{rest: data}
	push.Epoch, push.Stamp = uint64(s.number(`{"epoch":`)), s.number(`,"stamp":`)
	push.Standby = s.skip(`,"standby":true`)
	s.expect(`,"tasks":`)
	push.Tasks = scanList(&s, func(s *scanner, before *protocol.Task) (t protocol.Task) {
		s.expect(`{"lease":`)
		t.Lease, t.ID, t.Type = s.text("", ""), s.text(`,"id":`, ""), s.text(`,"type":`, before.Type)
		t.Args = s.raw(`,"args":`)
		t.Attempt, t.MaxAttempts = int(s.number(`,"attempt":`)), int(s.number(`,"max_attempts":`))
		t.TimeoutMillis = s.number(`,"timeout_ms":`)
		t.Key, t.Job = s.text(`,"key":`, before.Key), s.text(`,"job":`, before.Job)
		t.Env, t.Traceparent = s.text(`,"env":`, before.Env), s.text(`,"traceparent":`, before.Traceparent)
		t.Rate = s.text(`,"rate":`, before.Rate)
		t.Needs = s.raw(`,"needs":`)
		s.expect("}")
		return t
	})
	return finish(&s, "}", data, push)
}

// ReadSync reads a sync, and checks all of it.
func ReadSync(data []byte) (sync protocol.Sync, err error) {
	s := scanner{rest: data}
	s.expect(`{"version":`)
	sync.Version = int(s.number(""))
	sync.Session, sync.Worker = s.text(`,"session":`, ""), s.text(`,"worker":`, "")
	sync.Seq = uint64(s.number(`,"seq":`))
	sync.Standby = s.skip(`,"standby":true`)
	s.expect(`,"outcomes":`)
	sync.Outcomes = scanList(&s, func(s *scanner, _ *protocol.Outcome) (o protocol.Outcome) {
		s.expect(`{"lease":`)
		o.Lease, o.Result = s.text("", ""), s.raw(`,"result":`)
		if o.Result != nil && (len(o.Result) > shallowBytes || !Valid(o.Result)) {
			s.fail()
		}
		o.Next, o.WaitedMicros = s.text(`,"next":`, ""), s.number(`,"waited_us":`)
		s.expect("}")
		return o
	})
	return finish(&s, "}", data, sync)
}

// A value shorter than shallowBytes cannot nest so deep that a parser refuses it.
const shallowBytes = 16 << 10

// Valid reports whether value is JSON, whatever its encoding.
func Valid(value json.RawMessage) bool { return jsontext.Value(value).IsValid(lenient) }

// ReadStatuses reads a message of events. It trusts the coordinator that the
// results are JSON.
func ReadStatuses(data []byte) ([]*schema.Status, error) {
	s, before := scanner{rest: data}, new(schema.Status)
	statuses := scanList(&s, func(s *scanner, _ **schema.Status) *schema.Status {
		s.expect(`{"id":`)
		t := &schema.Status{ID: s.text("", ""), Type: s.text(`,"type":`, before.Type)}
		t.State, t.Attempt = schema.State(s.text(`,"state":`, string(before.State))), int(s.number(`,"attempt":`))
		t.Result, t.Progress = s.raw(`,"result":`), s.raw(`,"progress":`)
		t.Worker, t.Key, t.Job = s.text(`,"worker":`, before.Worker), s.text(`,"key":`, before.Key), s.text(`,"job":`, before.Job)
		t.SubmittedAt, t.RunAt = s.time(`,"submitted_at":`), s.time(`,"run_at":`)
		t.StartedAt, t.FinishedAt = s.time(`,"started_at":`), s.time(`,"finished_at":`)
		s.expect("}")
		before = t
		return t
	})
	return finish(&s, "", data, statuses)
}

// finish returns the message if the scanner has read all of data but end, and
// else what the library makes of data.
func finish[Message any](s *scanner, end string, data []byte, scanned Message) (message Message, err error) {
	if !s.failed && string(s.rest) == end {
		return scanned, nil
	}
	err = Unmarshal(data, &message)
	return message, err
}
