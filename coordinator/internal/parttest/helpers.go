package parttest

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/coordinator/internal/lease"
	"github.com/taskweir/taskweir/coordinator/internal/tasks"
	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// Check fails the test if there is an error.
func (p *Parts) Check(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}

// Submit publishes a message of submissions, and waits until they are admitted.
func (p *Parts) Submit(format string, args ...any) {
	p.t.Helper()
	p.Check(p.Store.Submit(p.Ctx, nil, fmt.Appendf(nil, format, args...)))
	p.Check(p.Store.CatchUp(p.Ctx))
}

// DropIntake removes the messages up to number from the intake, as their acks would.
func (p *Parts) DropIntake(number uint64) {
	p.t.Helper()
	js, err := jetstream.New(p.Conn)
	p.Check(err)
	stream, err := js.Stream(p.Ctx, Namespace.String()+"~INTAKE")
	p.Check(err)
	p.Check(stream.Purge(p.Ctx, jetstream.WithPurgeSequence(number+1)))
}

// Find returns a task that must exist.
func (p *Parts) Find(id string) record.Ref {
	p.t.Helper()
	found, err := p.Lookup.Find(p.Ctx, id)
	p.Check(err)
	return found
}

// Status returns the stored status of a task, with its details. It is never "running".
func (p *Parts) Status(id string) schema.Status {
	p.t.Helper()
	status, err := p.Lookup.Describe(p.Ctx, p.Find(id), record.Attempt{}, true)
	p.Check(err)
	return status
}

// Cancel cancels a task.
func (p *Parts) Cancel(id string) {
	p.t.Helper()
	_, err := p.Tasks.Cancel(p.Ctx, p.Find(id))
	p.Check(err)
}

// Token returns a lease on a task in its current generation. The throttle has not granted it.
func (p *Parts) Token(id string) lease.Token {
	p.t.Helper()
	found := p.Find(id)
	ticket := found.Record.GenerationsOf(record.Member(found.Index))[0].Ticket
	token := lease.On(found.Record, ticket.String(), found.Index, throttle.Stamp(p.Store.Now()))
	token.Ticket = ticket
	return token
}

// Report stores an outcome as if a worker had sent it, and follows it up.
func (p *Parts) Report(token lease.Token, outcome protocol.Outcome) {
	p.t.Helper()
	follow := p.Tasks.NewFollowUp()
	p.Check(p.Tasks.StoreReports(p.Ctx, "session", "worker", []tasks.Report{{Token: token, Outcome: &outcome}}, follow))
	p.Check(follow.Finish(p.Ctx))
}

// Complete ends a task with a result. The task's ticket stays in the throttle.
func (p *Parts) Complete(id, result string) {
	p.t.Helper()
	p.Report(p.Token(id), protocol.Outcome{Result: []byte(result)})
}

// Counts returns what the throttle holds of a type.
func (p *Parts) Counts(typ string) throttle.TypeStats {
	p.t.Helper()
	stats, err := p.Throttle.Stats(p.Ctx)
	p.Check(err)
	return stats.Types[typ]
}

// Subscribe listens on a subject until the connection closes.
func (p *Parts) Subscribe(subject string) *nats.Subscription {
	p.t.Helper()
	sub, err := p.Conn.SubscribeSync(subject)
	p.Check(err)
	return sub
}

// Next decodes the next message of a subscription.
func Next[T any](p *Parts, sub *nats.Subscription) (value T) {
	p.t.Helper()
	msg, err := sub.NextMsgWithContext(p.Ctx)
	p.Check(err)
	p.Check(json.Unmarshal(msg.Data, &value))
	return value
}

// Request sends a request and decodes its answer.
func Request[Reply any](p *Parts, subject, body string) (reply Reply) {
	p.t.Helper()
	msg, err := p.Conn.RequestWithContext(p.Ctx, subject, []byte(body))
	p.Check(err)
	p.Check(json.Unmarshal(msg.Data, &reply))
	return reply
}

// WantError fails the test unless err has the code, and its message contains text.
func WantError(t testing.TB, err error, code schema.Code, text string) {
	t.Helper()
	got, _ := errors.AsType[*schema.Error](err)
	if got == nil || got.Code != code || !strings.Contains(got.Message, text) {
		t.Errorf("got the error %v, want one with the code %s that says %q", err, code, text)
	}
}
