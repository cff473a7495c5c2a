package intake

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/broker/store"
	"github.com/taskweir/taskweir/coordinator/internal/transport"
	"github.com/taskweir/taskweir/internal/field"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// FuzzIntake checks that any message is divided as encoding/json divides it, and
// that each part, refused or not, makes a record that can be stored.
func FuzzIntake(f *testing.F) {
	for _, body := range []string{
		`{"type":"t","id":"a","args":[9007199254740993],"reply_to":"_INBOX.x"}`,
		` [{"type":"t","each":[1,{}],"delay":"1s"}, null, 7, [], {"id":"a#1","job":"\n"}, {"type":"t","reply_to":"$JS.API.INFO"}]`,
		`{"type":"t","each":[],"run_at":"0001-01-01T00:00:01Z"}`, "[\"\xff\"]", `[{"type":"t"},`, `[]`, ``,
	} {
		f.Add([]byte(body), "")
		f.Add([]byte(body), "taskweir.reply.>")
	}
	in := &Intake{Replies: transport.ReplyPolicy{"_INBOX.", "taskweir.reply."}}
	f.Fuzz(func(t *testing.T, body []byte, replyTo string) {
		admissions := slices.Collect(in.admissions(store.Envelope{
			Number: 7, Stored: time.Unix(2e9, 0), Header: nats.Header{schema.ReplyToHeader: {replyTo}}, Body: body,
		}))
		var texts []json.RawMessage
		if json.Unmarshal(body, &texts) != nil || texts == nil {
			texts = []json.RawMessage{body}
		}
		if !slices.EqualFunc(admissions, texts, func(a admission, text json.RawMessage) bool { return bytes.Equal(a.text, text) }) {
			t.Fatalf("%q has the submissions %q, and was read as %+v", body, texts, admissions)
		}
		for _, a := range admissions {
			checkAdmission(t, &a)
		}
	})
}

func checkAdmission(t *testing.T, a *admission) {
	if a.refusal == nil && !json.Valid(a.text) {
		t.Fatalf("%q was admitted, and is not JSON", a.text)
	}
	r, err := record.Decode(a.newRecord().Append(nil))
	if err != nil || r.ID != a.ID || field.CheckID(r.ID) != nil || (r.Kind == record.Refused) != (a.refusal != nil) {
		t.Fatalf("%q with the refusal %v is stored as %+v, %v", a.text, a.refusal, r, err)
	}
	if a.refusal == nil && a.Each == nil && !bytes.Equal(r.Tasks[0].Args.Data, a.Args) {
		t.Fatalf("%q is stored with the args %q", a.text, r.Tasks[0].Args.Data)
	}
	for _, w := range a.watchers {
		allowed := strings.HasPrefix(w.Subject, "_INBOX.") || strings.HasPrefix(w.Subject, "taskweir.reply.")
		if !allowed || strings.ContainsAny(w.Subject, " \t\r\n") || strings.HasSuffix(w.Subject, ".>") {
			t.Fatalf("%q would have events published on %q", a.text, w.Subject)
		}
	}
}
