package e2e

import (
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/protocol"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

// Large args or slow storage can make every batch late. If each counted as lost,
// the same tasks would be dispatched for ever.
func TestSlowLinkStillGetsItsBatch(t *testing.T) {
	t.Parallel()
	s := single(t, coordinator.Config{})
	s.submit(`{"type": "puppet", "id": "a", "max_attempts": 1}`)
	s.awaitQueued(1)

	// The worker lives in another namespace, so that the test carries its messages.
	const far schema.Namespace = "far"
	s.relay(protocol.SyncSubject(far), schema.DefaultNamespace, 0)
	s.relay(protocol.PushSubject(schema.DefaultNamespace, "*"), far, 1500*time.Millisecond)
	p := s.newPuppet()
	s.addWorkerOn(s.nc, worker.Config{Namespace: far}, handlers{"puppet": p.handle})

	p.expect("a", 1).complete("done")
	wantResult(t, s.wait("a"), `"done"`)
	s.awaitIdle()
}

// relay repeats each message on subject in another namespace, after a delay.
func (s *system) relay(subject string, to schema.Namespace, delay time.Duration) {
	s.t.Helper()
	_, err := s.nc.Subscribe(subject, func(msg *nats.Msg) {
		_, rest, _ := strings.Cut(msg.Subject, ".")
		time.AfterFunc(delay, func() {
			// This fails only once the test is over.
			_ = s.nc.PublishMsg(&nats.Msg{Subject: to.String() + "." + rest, Reply: msg.Reply, Data: msg.Data})
		})
	})
	s.check(err)
}
