package streams

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/taskweir/taskweir/coordinator"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

// busy starts two coordinators and a worker on url. One task has run, and the task "held" waits
// because its type is paused.
func busy(t *testing.T, url string) *system {
	t.Helper()
	s := newSystem(t, url)
	s.config.Redis = testbed.Redis(t).URL()
	s.addCoordinator()
	s.addCoordinator()
	s.addWorker()
	s.check(s.client.PauseType(s.ctx, "inflate"))
	s.echo("first", "a")
	s.submit(schema.Submission{Type: "inflate", ID: "held", Args: []byte("1")})
	s.awaitQueued(1)
	return s
}

// wantWorking checks that tasks run, and that the limits which were set still hold and can be changed.
func (s *system) wantWorking() {
	s.Helper()
	s.echo("second", "b")
	s.submit(schema.Submission{Type: "inflate", ID: "paused", Args: []byte("1")})
	s.echo("third", "c")
	status, err := s.client.Get(s.ctx, "paused")
	s.check(err)
	if status.State != schema.StateQueued {
		s.Fatalf("a task of a paused type is %s", status.State)
	}
	s.check(s.client.UnpauseType(s.ctx, "inflate"))
	if status := s.wait("paused"); status.State != schema.StateCompleted {
		s.Fatalf("the task is %s after its type was unpaused", status.State)
	}
	s.awaitQueued(0)
}

// awaitLoss waits until both coordinators have noticed a loss.
func (s *system) awaitLoss(stream string) {
	s.Helper()
	testbed.Eventually(s, "both coordinators to log the loss of "+stream, func() bool {
		return strings.Count(s.logged(), stream+" was deleted, and has been made again. Lost: ") >= 2
	})
}

func TestADeletedStreamIsMadeAgain(t *testing.T) {
	t.Parallel()
	for _, name := range allStreams {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := busy(t, testbed.NATS(t).URL())
			last := s.stream(name).CachedInfo().State.LastSeq
			s.check(s.js.DeleteStream(s.ctx, name))
			s.awaitLoss(name)
			if first := s.stream(name).CachedInfo().Config.FirstSeq; first <= last && name != bundles {
				t.Errorf("the new stream starts at %d, and the old one had reached %d", first, last)
			}
			s.wantWorking()
			if name != records && s.wait("held").State != schema.StateCompleted {
				t.Error("the task that waited through the loss did not complete")
			}
		})
	}
}

func TestPurgedDocumentsAreWrittenAgain(t *testing.T) {
	t.Parallel()
	s := busy(t, testbed.NATS(t).URL())
	s.check(s.stream(meta).Purge(s.ctx))
	s.awaitLog("was purged. Lost: all schedules")
	s.wantWorking()
}

func TestPurgedRecordsLeaveTheQueue(t *testing.T) {
	t.Parallel()
	s := busy(t, testbed.NATS(t).URL())
	s.awaitInspection()
	s.check(s.stream(records).Purge(s.ctx))
	s.echo("after", "a")
	s.awaitLog(records + " was purged")
	s.awaitQueued(0)
	s.wantWorking()
}

// awaitInspection waits until a coordinator has looked at the streams from start to end.
func (s *system) awaitInspection() {
	s.Helper()
	s.check(s.js.DeleteConsumer(s.ctx, intake, consumer))
	s.awaitLog("the intake's consumer was missing")
}

func TestADeletedConsumerIsMadeAgain(t *testing.T) {
	t.Parallel()
	s := busy(t, testbed.NATS(t).URL())
	s.check(s.js.DeleteConsumer(s.ctx, intake, consumer))
	s.wantWorking()
	s.awaitLog("the intake's consumer was missing")
}

func TestNATSRestartsWithoutItsFolder(t *testing.T) {
	t.Parallel()
	addr := testbed.FreeAddr(t)
	server := startNATS(t, addr, "", "")
	s := busy(t, "nats://"+addr)
	stopNATS(server)
	startNATS(t, addr, "", "")
	s.awaitLoss(records)
	s.echo("first", "z") // its id is free again
	s.wantWorking()
	if _, err := s.client.Get(s.ctx, "held"); !errors.Is(err, schema.ErrNotFound) {
		t.Errorf("asking for a lost task gives %v", err)
	}
}

// A new coordinator knows no earlier numbers, so revisions start again, below those in Redis and in
// the memory of the coordinator that has kept running.
func TestANewCoordinatorIsFirstOnAnEmptyNATS(t *testing.T) {
	t.Parallel()
	addr, emptyAddr := testbed.FreeAddr(t), testbed.FreeAddr(t)
	server := startNATS(t, addr, "", "")
	s := newSystem(t, "nats://"+addr)
	s.config.Redis = testbed.Redis(t).URL()
	s.addCoordinator()
	s.addWorker()
	s.check(s.client.PauseType(s.ctx, "inflate"))
	s.echo("first", "a")
	stopNATS(server)

	empty := startNATS(t, emptyAddr, "", "")
	fresh := newSystem(t, "nats://"+emptyAddr)
	fresh.config.Redis = s.config.Redis
	_, stop := fresh.addCoordinator()
	stopWorker := fresh.addWorker()
	fresh.echo("first", "b")
	stopWorker()
	stop()

	folder := filepath.Dir(empty.StoreDir())
	stopNATS(empty)
	startNATS(t, addr, fmt.Sprintf("store_dir: %q", folder), "")
	s.awaitLog(meta + " was deleted")
	s.wantWorking()
}

func TestHarmfulSettingsAreSetBack(t *testing.T) {
	t.Parallel()
	s := newSystem(t, testbed.NATS(t).URL())
	s.addCoordinator()
	s.addWorker()
	for name, change := range map[string]func(*jetstream.StreamConfig){
		intake:  func(c *jetstream.StreamConfig) { c.MaxAge = time.Hour },
		records: func(c *jetstream.StreamConfig) { c.MaxAge, c.AllowDirect, c.Description = time.Hour, false, "kept" },
		blobs:   func(c *jetstream.StreamConfig) { c.MaxMsgSize, c.MaxBytes = 10, 1<<30 },
		tags:    func(c *jetstream.StreamConfig) { c.Subjects, c.NoAck = []string{"elsewhere"}, true },
		meta:    func(c *jetstream.StreamConfig) { c.MaxMsgs, c.MaxMsgsPerSubject = 1000, 5 },
	} {
		config := s.stream(name).CachedInfo().Config
		change(&config)
		_, err := s.js.UpdateStream(s.ctx, config)
		s.check(err)
	}
	_, err := s.js.UpdateConsumer(s.ctx, intake, jetstream.ConsumerConfig{Durable: consumer, AckWait: 3 * time.Second, MaxDeliver: 1, HeadersOnly: true})
	s.check(err)
	_, err = s.js.PauseConsumer(s.ctx, intake, consumer, time.Now().Add(time.Hour))
	s.check(err)

	for _, line := range []string{
		"max_age of the stream " + intake, "max_age, allow_direct of the stream " + records, "max_msg_size, discard of the stream " + blobs,
		"subjects, no_ack of the stream " + tags, "max_msgs, max_msgs_per_subject of the stream " + meta,
		"max_deliver, headers_only of the intake's consumer", "paused the intake's consumer",
	} {
		s.awaitLog(line)
	}
	s.echo("after", "a")
	if config := s.stream(records).CachedInfo().Config; config.MaxAge != 0 || config.Description != "kept" {
		t.Errorf("the records have the max_age %v and the description %q", config.MaxAge, config.Description)
	}
}

func (s *system) awaitUnready(co *coordinator.Coordinator, cause string) {
	s.Helper()
	testbed.Eventually(s, "the coordinator to be unready because "+cause, func() bool {
		err := co.Ready(s.ctx)
		return err != nil && strings.Contains(err.Error(), cause)
	})
}

func TestASealedStreamIsNamed(t *testing.T) {
	t.Parallel()
	s := newSystem(t, testbed.NATS(t).URL())
	co, _ := s.addCoordinator()
	s.addWorker()
	config := s.stream(blobs).CachedInfo().Config
	config.Sealed = true
	_, err := s.js.UpdateStream(s.ctx, config)
	s.check(err)

	s.awaitUnready(co, blobs+" is sealed")
	if lines := strings.Count(s.logged(), "is sealed"); lines != 1 {
		t.Errorf("the log says so %d times", lines)
	}
	_, err = s.newCoordinator()
	s.wantError(err, blobs+" is sealed")

	s.check(s.js.DeleteStream(s.ctx, blobs))
	s.awaitLog("the streams are in order again")
	s.echo("after", "a")
}

// The records name submissions by number, so a coordinator that never saw the old intake must not use its numbers again.
func TestAnIntakeThatIsLostBetweenCoordinatorsGetsHigherNumbers(t *testing.T) {
	t.Parallel()
	s := newSystem(t, testbed.NATS(t).URL())
	_, stop := s.addCoordinator()
	s.submit(schema.Submission{Type: "echo", ID: "same", Args: text("a", large)})
	s.awaitQueued(1)
	stop()
	s.check(s.js.DeleteStream(s.ctx, intake))

	s.addCoordinator()
	s.awaitLog(intake + " was missing")
	if first := s.stream(intake).CachedInfo().State.FirstSeq; first <= 1 {
		t.Errorf("the new intake starts at %d", first)
	}
	s.submit(schema.Submission{Type: "echo", ID: "same", Args: text("b", large)})
	s.addWorker()
	s.wantEcho("same", "a")
}
