package dispatch

import (
	"testing"

	"github.com/taskweir/taskweir/coordinator/internal/throttle"
)

// A worker that did not ask for standbys would run them as if they had slots.
func TestDeferredReleaseDoesNotGetTheStandbys(t *testing.T) {
	t.Parallel()
	d := deferred{step: throttle.Step{Releases: []throttle.Release{{Session: "other"}}}}
	step := throttle.Step{Standby: true, Releases: []throttle.Release{{Session: "asker"}}}
	d.moveTo(&step)
	if len(step.Releases) != 2 || step.Releases[1].Session != "asker" {
		t.Errorf("the releases are %+v, want both, and the asker's last", step.Releases)
	}
}
