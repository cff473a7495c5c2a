package streams

import (
	"strings"
	"testing"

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
