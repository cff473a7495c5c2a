package browser

import (
	"testing"

	"github.com/taskweir/taskweir/internal/testbed"
)

func TestABannerNamesTheCauseOfAStall(t *testing.T) {
	t.Parallel()
	redis, s := testbed.Redis(t), &system{t: t, http: testbed.FreeAddr(t)}
	testbed.Service(t, "coordinator", "--nats", testbed.NATS(t).URL(), "--redis", redis.URL(), "--http", s.http, "--http-token", token)
	p := s.open("")
	p.shows("#top", "Live")

	redis.Stop()
	p.shows("#trouble", "Work has stalled since", "Redis cannot be reached", "What you see is from")
	redis.Start()
	p.shows("#top", "Live")
	p.counts("#trouble p", "0")
}
