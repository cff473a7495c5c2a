package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

const intakeStream, tagsStream = "taskweir~INTAKE", "taskweir~TAGS"

// in returns the system for use in a subtest.
func (s *system) in(t *testing.T) *system {
	sub := *s
	sub.t = t
	return &sub
}

// submitPastADeposedLeader submits three tasks whose type and job are name, with the ids
// name-0 to name-2. Then a deposed leader that knows only the first answers for the stream.
func (s *system) submitPastADeposedLeader(proxy *testbed.NATSProxy, stream, name string) *testbed.DeposedLeader {
	s.t.Helper()
	submit := func(i int) { s.submit(`{"type": %[1]q, "job": %[1]q, "id": "%[1]s-%d"}`, name, i) }
	submit(0)
	s.awaitAdmission()
	past := testbed.SnapshotStream(s.t, s.nc, stream)
	release := func() {}
	if stream == intakeStream { // its old state misleads only while tasks wait in it
		release = proxy.Hold(testbed.ToClient, submitSubject)
	}
	submit(1)
	submit(2)
	if stream != intakeStream {
		s.awaitAdmission()
	}
	leader := proxy.Depose(past)
	s.t.Cleanup(leader.StepDown)
	go func() {
		<-leader.Gone()
		release()
	}()
	return leader
}

// awaitAdmission waits until the intake is done with every acknowledged submission.
// An id is called unknown only after that.
func (s *system) awaitAdmission() {
	s.t.Helper()
	_, err := s.client.Get(s.ctx, "never submitted")
	wantError(s.t, err, schema.ErrNotFound)
}

func shortName(stream string) string { return strings.ToLower(strings.TrimPrefix(stream, "taskweir~")) }

func TestJobIsCountedInFullDespiteADeposedLeader(t *testing.T) {
	t.Parallel()
	s, proxy := clustered(t)
	for _, stream := range []string{intakeStream, tagsStream, recordsStream} {
		job := shortName(stream)
		t.Run("tasks missing from the "+job, func(t *testing.T) {
			s := s.in(t)
			s.submitPastADeposedLeader(proxy, stream, job)
			s.wantJob(job, schema.Counts{Total: 3})
		})
	}
	t.Run("an old state in the records", func(t *testing.T) {
		s := s.in(t)
		s.submit(`{"type": "state", "job": "state", "id": "kept"}`)
		s.submit(`{"type": "state", "job": "state", "id": "canceled"}`)
		s.awaitAdmission()
		past := testbed.SnapshotStream(t, s.nc, recordsStream)
		s.cancel("canceled")
		defer proxy.Depose(past).StepDown()
		s.wantJob("state", schema.Counts{Total: 2, Canceled: 1})
	})
}

func TestBulkCancelReachesEveryTaskDespiteADeposedLeader(t *testing.T) {
	t.Parallel()
	s, proxy := clustered(t)
	for _, stream := range []string{intakeStream, tagsStream, recordsStream} {
		byType, byJob := "type-"+shortName(stream), "job-"+shortName(stream)
		for name, filter := range map[string]client.Filter{byType: {Type: byType}, byJob: {Job: byJob}} {
			t.Run(name, func(t *testing.T) {
				s := s.in(t)
				leader := s.submitPastADeposedLeader(proxy, stream, name)
				s.changes(3)(s.client.CancelAll(s.ctx, filter))
				leader.StepDown()
				for i := range 3 {
					wantState(t, s.get(fmt.Sprint(name, "-", i)), schema.StateCanceled, 0)
				}
			})
		}
	}
}

func TestCancelThatOvertakesTheOfferLeavesNoTicket(t *testing.T) {
	t.Parallel()
	for name, delay := range map[string]string{"delayed": "1h", "due": "0s"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := replicated(t, 0, coordinator.Config{})
			s.addProxiedCoordinator(s.nats.Addr(), servesClients)
			redisLink := testbed.NewProxy(t, s.redis.Addr())
			s.config.Redis = "redis://" + redisLink.Addr()
			s.addProxiedCoordinator(s.nats.Addr(), admitsTasks)

			// The second coordinator stores the record, and its offer waits in the link.
			redisLink.Stall(testbed.ToServer)
			s.submit(`{"type": "unhandled", "id": "a", "delay": %q}`, delay)
			wantState(t, s.cancel("a"), schema.StateCanceled, 0)
			redisLink.Restore()

			s.awaitAdmission() // the offer has reached Redis
			s.awaitIdle()
		})
	}
}
