package streams

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/internal/testbed"
	"github.com/taskweir/taskweir/schema"
)

// A setting is the text of a NATS configuration, inside and after its jetstream block.
type setting struct{ jetStream, rest string }

func limited(t *testing.T, limits setting) *system {
	t.Helper()
	addr := testbed.FreeAddr(t)
	startNATS(t, addr, limits.jetStream, limits.rest)
	return newSystem(t, "nats://"+addr)
}

func TestACoordinatorFitsItselfToTheLimitsOfNATS(t *testing.T) {
	t.Parallel()
	for name, limits := range map[string]setting{
		"max_bytes_required":      {rest: account("max_bytes_required: true")},
		"disk_max_stream_bytes":   {rest: account("disk_max_stream_bytes: 2MB")},
		"hosted":                  {rest: account("max_bytes_required: true, max_ack_pending: 1000, disk_max_stream_bytes: 512MB, max_file: 1GB, max_mem: 0")},
		"five streams":            {rest: account("max_streams: 5, max_consumers: 1")},
		"six streams":             {rest: account("max_streams: 6")},
		"the server's":            {jetStream: "limits {max_ack_pending: 7, max_request_batch: 3, duplicate_window: 1s}"},
		"sizes on a small server": {jetStream: "max_file_store: 64MB", rest: account("max_bytes_required: true")},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := limited(t, limits)
			_, stop := s.addCoordinator()
			stop()
			var last string
			for range 20 {
				last = s.submit(schema.Submission{Type: "echo"})
			}
			s.addCoordinator()
			s.addWorker()
			s.echo("large", "a")
			if status := s.wait(last); status.State != schema.StateCompleted {
				t.Errorf("the last task is %s", status.State)
			}
			if lacking := strings.Contains(s.logged(), "bundles cannot be uploaded"); lacking != (name == "five streams") {
				t.Errorf("the log says that there are no bundles: %v", lacking)
			}
		})
	}
}

func TestLimitsThatAreTooLowAreRefusedByName(t *testing.T) {
	t.Parallel()
	for cause, limits := range map[string]setting{
		"max_streams is reached":            {rest: account("max_streams: 3")},
		"disk_max_stream_bytes":             {rest: account("disk_max_stream_bytes: 100KB")},
		"account's max_file leaves":         {rest: account("max_file: 1MB")},
		"max_file is 0":                     {rest: account("max_file: 0, max_mem: 1GB")},
		"server's max_file_store leaves":    {jetStream: "max_file_store: 1MB"},
		"max_subscriptions":                 {rest: "max_subscriptions: 10"},
		"not enabled for this NATS account": {rest: "accounts { APP { users: [{user: app}] } }\nno_auth_user: app"},
		"--replicas must be 1":              {},
	} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			s := limited(t, limits)
			if limits == (setting{}) {
				s.config.Storage.Replicas = 3
			}
			_, err := s.newCoordinator()
			s.wantError(err, cause)
		})
	}
}

// fill submits tasks as fast as it can, until a coordinator says that storage is full.
func (s *system) fill() (accepted []string, refusal error) {
	s.Helper()
	testbed.Eventually(s, "new tasks to be refused", func() bool {
		for refusal = nil; refusal == nil; {
			var ids []string
			ids, refusal = s.client.Publish(s.ctx, schema.Submission{Type: "echo", Args: text("a", large)})
			accepted = append(accepted, ids...)
		}
		return strings.Contains(refusal.Error(), "it is limited to")
	})
	return accepted, refusal
}

func TestAQuotaRefusesNewWorkInTime(t *testing.T) {
	t.Parallel()
	for bound, limits := range map[string]setting{
		"account's max_file":      {rest: account("max_file: 32MB")},
		"server's max_file_store": {jetStream: "max_file_store: 32MB"},
		"max_bytes of the stream": {rest: account("max_file: 64MB, max_bytes_required: true")},
	} {
		t.Run(bound, func(t *testing.T) {
			t.Parallel()
			s := limited(t, limits)
			s.addCoordinator()
			accepted, refusal := s.fill()
			s.wantError(refusal, bound)

			s.addWorker()
			for _, id := range accepted {
				if status := s.wait(id); status.State != schema.StateCompleted {
					t.Fatalf("an accepted task is %s: %v", status.State, status.Error)
				}
			}
			deleted, err := s.client.DeleteAll(s.ctx, client.Filter{Type: "echo"})
			s.check(err)
			if deleted != len(accepted) {
				t.Errorf("%d of %d tasks were deleted", deleted, len(accepted))
			}
			s.awaitLog("storage has room again")
			s.echo("after", "b")
		})
	}
}

// Results cannot be refused in time, as nobody knows their size. They wait, and leave room to delete.
func TestResultsThatOutgrowAQuotaWaitForRoom(t *testing.T) {
	t.Parallel()
	s := limited(t, setting{rest: account("max_file: 8MB")})
	co, _ := s.addCoordinator()
	const tasks = 20
	for i := range tasks {
		s.submit(schema.Submission{Type: "inflate", ID: fmt.Sprint(i), Args: []byte("500000")})
	}
	s.addWorker()
	s.awaitUnready(co, "outcomes are not stored: storage is full")

	deleted := 0
	testbed.Eventually(t, "all tasks to complete and be deleted", func() bool {
		n, err := s.client.DeleteAll(s.ctx, client.Filter{Type: "inflate", State: schema.StateCompleted})
		s.check(err)
		deleted += n
		return deleted == tasks
	})
	if _, err := s.client.Get(s.ctx, "0"); !errors.Is(err, schema.ErrNotFound) {
		t.Errorf("asking for a deleted task gives %v", err)
	}
}
