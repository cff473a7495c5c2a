package e2e

import (
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/broker"
	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
)

func (s *system) storedFormat() string {
	s.t.Helper()
	js, err := jetstream.New(s.nc)
	s.check(err)
	stream, err := js.Stream(s.ctx, "taskweir~RECORDS")
	s.check(err)
	return stream.CachedInfo().Config.Metadata["taskweir.format"]
}

func TestTheFormatRisesWhenTheLastOlderReplicaHasGone(t *testing.T) {
	t.Parallel()
	s := replicated(t, 0, coordinator.Config{MaxRunning: 1, Storage: broker.Config{Format: 1}})
	stopOlder := s.addCoordinator()
	s.config.Storage.Format = 0
	s.addCoordinator()
	s.addCoordinator()
	p := s.newPuppet()
	s.addWorker(4, handlers{"puppet": p.handle})
	s.submit(`{"type": "puppet", "id": "before"}`)
	running := p.expect("before", 1)
	s.submit(`{"type": "puppet", "id": "after"}`)
	s.awaitCounts(1, 1)
	if format := s.storedFormat(); format != "1" {
		t.Fatalf("the format is %s beside an older replica", format)
	}

	stopOlder()
	testbed.Eventually(t, "format 2", func() bool { return s.storedFormat() == "2" })
	testbed.Eventually(t, "the throttle of format 2 to know both tasks", func() bool {
		stats, err := s.client.Stats(s.ctx)
		return s.redis.Do("EXISTS", "taskweir:{taskweir}:lanes") == "1" && err == nil && stats.Running == 1 && stats.Queued == 1
	})
	running.complete("")
	p.expect("after", 1).complete("")
}
